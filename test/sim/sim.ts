// A deterministic simulator for the shipped protocol. To script a scenario:
//
//   const sim = new Sim({ seed: 1 });
//   const [left, right, witness] = sim.pool('mirror:2 witness');   // 'tank', exported; see topology.ts
//   const [a, b] = [sim.node('a'), sim.node('b')];
//   const holder = await sim.run(a.import());                      // time passes only in run, until and advance
//   a.setLinks('hung', [left]);                                    // see link.ts
//   holder.process.crashAtWrite(7, 'torn');                        // or .pause(ms), .kill(), a.crash()
//   await sim.run(holder.run((ownership) => operation(ownership, holder.process.open(sim.addDisk()))));  // rejects: Crashed
//   await sim.run(b.import());
//
// A command of its own gets `const process = a.spawn()`, with `process.world`, `.open(medium)`, `.discover('tank')` and
// `.run(job)`. `forEachCrash` in crashes.ts repeats a scenario with a crash in each of an operation's writes.
// With `sim.pool(topology, { reservation: 'on' })` each disk is a LUN: see lun.ts, multipath.ts and data-writes.ts.
// The checker watches all along: run, until and advance reject with a Violation that has the timeline.
import { newReservation } from '../../src/protocol/reservation/keys.ts';
import { Checker, type Rule, Violation } from './checker.ts';
import type { SimHolder } from './holder.ts';
import { LunChecker } from './lun-checker.ts';
import { SimLun } from './lun.ts';
import { Medium } from './medium.ts';
import { SimNode } from './node.ts';
import { SeededRandom } from './random.ts';
import { Scheduler } from './scheduler.ts';
import { SharedChecker } from './shared/checker.ts';
import { SharedLunChecker } from './shared/lun-checker.ts';
import { planPool, stampPool } from './topology.ts';

const HOUR_MS = 3_600_000;

interface PoolOptions {
  readonly name?: string;
  readonly intervalMs?: number;
  readonly reservation?: 'on' | 'off';
  /** More than one needs a simulator that `isShared`. */
  readonly owners?: number;
}

export class Sim {
  readonly scheduler = new Scheduler();
  readonly checker: Checker;
  readonly lunChecker: LunChecker;
  readonly random: SeededRandom;
  readonly media: Medium[] = [];
  readonly timeline: string[] = [];
  /** The kinds of things that have happened. */
  readonly seen = new Set<string>();
  readonly tracing: boolean;
  /** Puts every write on the timeline. */
  readonly verbose: boolean;
  /** How long a gate takes to close. */
  closingMs = 5;
  /** Whether disks are LUNs that can be reserved. */
  hasLuns = false;
  /** Whether disks may log out. Only then does a suspended holder look for new devices. */
  hasLogouts = false;
  violation: Violation | undefined;

  constructor({ seed = 1, tracing = true, verbose = false, isShared = false } = {}) {
    this.checker = isShared ? new SharedChecker(this) : new Checker(this);
    this.lunChecker = isShared ? new SharedLunChecker(this) : new LunChecker(this);
    this.random = new SeededRandom(seed);
    this.tracing = tracing;
    this.verbose = verbose;
  }

  get nowMs(): number {
    return this.scheduler.nowMs;
  }

  /** The holders that serve a pool right now. */
  get owners(): SimHolder[] {
    return this.checker.holders.filter((holder) => holder.serving);
  }

  addDisk(): Medium {
    const medium = new Medium(`d${this.media.length}`);
    if (this.hasLuns) medium.lun = medium.dataLun = new SimLun(this, medium);
    this.media.push(medium);
    return medium;
  }

  /** Adds disks that hold an exported pool. With a `reservation` of either value, disks are LUNs from here on. */
  pool(topology: string, { name = 'tank', intervalMs = 1000, reservation, owners = 1 }: PoolOptions = {}): Medium[] {
    this.hasLuns ||= reservation !== undefined;
    const plan = planPool(this, topology, name, intervalMs);
    const config =
      reservation === 'on' ? { ...plan.config, reservation: newReservation(plan.config.guid) } : plan.config;
    stampPool({ ...plan, config: owners > 1 ? { ...config, sharing: { owners } } : config });
    return [...plan.media.values()];
  }

  node(name: string, clockRate = 1): SimNode {
    return new SimNode(this, name, clockRate);
  }

  /** Every open gate lets a write through. That is done whenever its outcome may have changed. */
  writeEverywhere(lun?: SimLun): void {
    for (const { data } of this.checker.holders) data?.writeSome(lun);
  }

  /** Lets time pass until the promise has settled. */
  async run<T>(promise: Promise<T>, limitMs = HOUR_MS): Promise<T> {
    let settled = false;
    const settle = () => (settled = true);
    promise.then(settle, settle);
    await this.until(() => settled, limitMs);
    return promise;
  }

  /** Lets time pass until the condition holds. Returns how long that took. */
  async until(condition: () => boolean, limitMs = HOUR_MS): Promise<number> {
    const startMs = this.nowMs;
    await this.advance(limitMs, condition);
    if (!condition()) throw new Error(`still waiting after ${limitMs} ms\n${this.timeline.slice(-40).join('\n')}`);
    return this.nowMs - startMs;
  }

  async advance(durationMs: number, stop?: () => boolean): Promise<void> {
    await this.scheduler.run(() => this.violation !== undefined || (stop?.() ?? false), this.nowMs + durationMs);
    if (this.violation) throw this.violation;
  }

  /** Records the first violation. It is not thrown here, where the protocol might catch it. */
  fail(rule: Rule, detail: string): void {
    if (this.violation) return;
    this.log('!', `${rule}: ${detail}`);
    this.violation = new Violation(rule, [detail, ...this.timeline].join('\n'));
  }

  count(what: string): void {
    this.seen.add(what);
  }

  log(who: string, text: string): void {
    if (this.tracing) this.timeline.push(`${(this.nowMs / 1000).toFixed(4).padStart(9)} s  ${who.padEnd(4)} ${text}`);
  }
}

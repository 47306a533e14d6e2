// A machine: its clock, its paths to the disks, and its processes.
import type { OpenOptions } from '../../src/protocol/open-pool.ts';
import type { Delays } from './data-writes.ts';
import { SimHolder } from './holder.ts';
import { Link, type LinkMode } from './link.ts';
import type { SimLun } from './lun.ts';
import type { Medium } from './medium.ts';
import { Multipath } from './multipath.ts';
import { SimProcess } from './process.ts';
import type { Sim } from './sim.ts';

/** No clock is further off than this share. */
export const MAX_DRIFT = 0.05;

export class SimNode {
  cluster = '';
  hasWatchdog = false;
  readonly processes = new Set<SimProcess>();
  /** What its links start with. */
  latencyMs = 1;
  instantShare = 0;
  /** How many paths it has to each LUN at first. */
  pathCount = 1;
  /** The LUNs that it has not found. */
  readonly unseen = new Set<SimLun>();
  /** How late its data writes may be. */
  dataDelays: Delays = {};
  /** Whether its gates can hold I/O and open again, as the dm gate does. */
  canHold = true;
  boots = 0;
  private readonly multipaths = new Map<SimLun, Multipath>();
  private stoppedUntilMs = -Infinity;
  private readonly links = new Map<Medium, Link>();
  private offsetMs: number;
  private spawned = 0;

  /** `rate`: how many of its milliseconds pass in a true one. */
  constructor(
    readonly sim: Sim,
    readonly name: string,
    readonly rate = 1,
  ) {
    this.offsetMs = sim.random.below(1_000_000);
  }

  get isStopped(): boolean {
    return this.sim.scheduler.nowMs < this.stoppedUntilMs;
  }

  nowMs(): number {
    return this.offsetMs + this.rate * Math.max(this.sim.scheduler.nowMs, this.stoppedUntilMs);
  }

  /** The true time at which its clock shows `localMs`. */
  trueMs(localMs: number): number {
    return (localMs - this.offsetMs) / this.rate;
  }

  link(medium: Medium): Link {
    let link = this.links.get(medium);
    if (!link) this.links.set(medium, (link = new Link(this.sim.random, this.latencyMs, this.instantShare)));
    return link;
  }

  /** The device fails for good. The disk's next device is out of reach until `setLinks` says otherwise. */
  logOut(medium: Medium): void {
    this.sim.log(this.name, `${medium.path} logs out`);
    this.link(medium).set('down');
    this.links.delete(medium);
    this.link(medium).set('down');
  }

  multipath(lun: SimLun): Multipath {
    let multipath = this.multipaths.get(lun);
    if (!multipath) this.multipaths.set(lun, (multipath = new Multipath(this, lun)));
    return multipath;
  }

  /** Like a guest that is paused. Its clock stops too, so that its leases look valid and its gates stay open. */
  stop(durationMs: number): void {
    const { sim } = this;
    if (this.isStopped) return;
    sim.log(this.name, `stops, with its clock, for ${Math.round(durationMs)} ms`);
    this.stoppedUntilMs = sim.nowMs + durationMs;
    this.offsetMs -= this.rate * durationMs;
    for (const process of this.processes) process.hasLostTime = true;
    for (const { process, gate } of sim.checker.holders) if (process.node === this) gate.postpone(durationMs);
    sim.scheduler.at(this.stoppedUntilMs, () => {
      sim.log(this.name, 'wakes');
      sim.writeEverywhere();
    });
  }

  /** Calls back at once, or when it has woken. */
  whenRunning(action: () => void): void {
    if (!this.isStopped) return action();
    const { scheduler, random } = this.sim;
    scheduler.at(this.stoppedUntilMs + random.between(0, 0.01), () => this.whenRunning(action));
  }

  /** Sets its paths to some disks, by default to all. */
  setLinks(mode: LinkMode, media: readonly Medium[] = this.sim.media, how?: { lagMs?: number; share?: number }): void {
    const lag = how?.lagMs ? ` (${Math.round(100 * (how.share ?? 1))}%, up to ${Math.round(how.lagMs)} ms)` : '';
    if (this.sim.tracing) this.sim.log(this.name, `${media.map(({ path }) => path).join(' ')}: ${mode}${lag}`);
    for (const medium of media) this.link(medium).set(mode, how);
  }

  spawn(): SimProcess {
    const process = new SimProcess(this, `${this.name}${++this.spawned}`);
    this.processes.add(process);
    return process;
  }

  /** Imports a pool in a new process, and opens its gate. */
  import(pool = 'tank', options: OpenOptions = {}): Promise<SimHolder> {
    return SimHolder.start(this.spawn(), pool, options);
  }

  crash(): void {
    this.sim.log(this.name, 'crashes');
    this.boots++;
    for (const process of this.processes) process.kill();
  }
}

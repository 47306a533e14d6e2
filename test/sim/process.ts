// A process on a node: the World that the protocol is handed. It can be paused and killed between any two events.
import { compareVersions, membersOf, type PoolConfig, samePool } from '../../src/protocol/config.ts';
import type { Disk, Guid, World } from '../../src/protocol/ports.ts';
import { SimDisk } from './disk.ts';
import type { Medium } from './medium.ts';
import type { SimNode } from './node.ts';
import type { Sim } from './sim.ts';
import { SimStorage } from './storage.ts';

/** What becomes of the write during which a process dies. */
export type Fate = 'lands' | 'torn' | 'lost';

/** What `run` rejects with if its process dies first. */
export class Crashed extends Error {}

export class SimProcess {
  readonly sim: Sim;
  readonly world: World;
  readonly storage: SimStorage | undefined;
  /** In true time. */
  readonly startMs: number;
  alive = true;
  /** Whether its clock has ever stood still. */
  hasLostTime = false;
  /** That of the latest block that it has written. */
  epoch = 0;
  hasBeaten = false;
  /** Whether it has owned the pool and lost it. */
  hasLost = false;
  /** How many writes it has started. */
  writes = 0;
  /** Every configuration that it has read or written. */
  readonly configs = new Set<PoolConfig>();
  /** The copies that it has been shown under the paths of its members. */
  readonly copies = new Set<Medium>();
  readonly onDeath = new Set<() => void>();
  private backlog: (() => void)[] | undefined;
  private ambush: { writes: number; action: () => void } | undefined;
  private trap: { left: number; kind: string | undefined; action: () => void } | undefined;
  private doom: { writes: number; fate: Fate } | undefined;

  constructor(
    readonly node: SimNode,
    readonly name: string,
  ) {
    const { scheduler, random } = (this.sim = node.sim);
    const clock = {
      nowMs: () => node.nowMs(),
      wallMs: () => 1.8e12 + Math.floor(node.nowMs()),
      at: (timeMs: number, callback: () => void) => {
        let cancelled = false;
        const arm = () => scheduler.at(node.trueMs(timeMs) + 0.001, () => this.deliver(fire, undefined));
        const fire = () => cancelled || (node.nowMs() < timeMs ? (timer = arm()) : callback());
        let timer = arm();
        return () => {
          cancelled = true;
          timer.action = undefined;
        };
      },
    };
    this.world = { clock, random, identity: { node: node.name, cluster: node.cluster, hostid: 0 } };
    this.storage = this.sim.hasLuns ? new SimStorage(this) : undefined;
    this.startMs = scheduler.nowMs;
  }

  get paused(): boolean {
    return this.backlog !== undefined || this.node.isStopped;
  }

  open(medium: Medium): SimDisk {
    return new SimDisk(this, medium);
  }

  /** Stands in for discovery: the newest configuration of that name on the disks in reach, and its members among them. */
  discover(pool: string): { config: PoolConfig; disks: Map<Guid, Disk> } {
    let config: PoolConfig | undefined;
    for (const medium of this.sim.media) {
      const found = this.node.link(medium).reachable ? medium.label?.config : undefined;
      if (found?.name === pool && (!config || compareVersions(found, config) > 0)) config = found;
    }
    if (!config) throw new Error('no such pool');
    const disks = new Map<Guid, Disk>();
    this.findMembers(config, disks);
    return { config, disks };
  }

  /** Adds the members in reach that `disks` lacks. */
  findMembers(config: PoolConfig, disks: Map<Guid, Disk>): void {
    const listed = new Set(membersOf([...config.groups, ...(config.former?.groups ?? [])]).map(({ guid }) => guid));
    for (const medium of this.sim.media) {
      const { label } = medium;
      if (!label?.config || !listed.has(label.deviceGuid) || disks.has(label.deviceGuid)) continue;
      if (this.node.link(medium).reachable && samePool(label.config, config))
        disks.set(label.deviceGuid, this.open(medium));
    }
  }

  /** The job's outcome, or `Crashed`. A dead process's own promises never settle. */
  run<T>(job: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const died = () => reject(new Crashed(`${this.name} died`));
      if (!this.alive) return died();
      this.onDeath.add(died);
      (async () => job())()
        .then(resolve, reject)
        .finally(() => this.onDeath.delete(died));
    });
  }

  /** Dies in its nth write from now on, counted from 1. Its other writes in flight land, tear or are lost by chance. */
  crashAtWrite(nth: number, fate: Fate = 'lands'): void {
    this.doom = { writes: this.writes + nth, fate };
  }

  /** Calls back just after it has issued its nth write from now on, and before that write is on its way. */
  beforeWrite(nth: number, action: () => void): void {
    this.ambush = { writes: this.writes + nth, action };
  }

  /** The same for its nth request of any kind to a disk, a LUN or the gate, or for the nth of one `kind`. */
  beforeStep(nth: number, action: () => void, kind?: string): void {
    this.trap = { left: nth, kind, action };
  }

  step(kind: string): void {
    const { trap } = this;
    if (trap && (trap.kind ?? kind) === kind && --trap.left === 0) trap.action();
  }

  /** Undoes `crashAtWrite`, `beforeWrite` and `beforeStep`. */
  disarm(): void {
    this.doom = this.ambush = this.trap = undefined;
  }

  kill(): void {
    if (!this.alive) return;
    this.alive = false;
    this.node.processes.delete(this);
    for (const callback of this.onDeath) callback();
  }

  /** Like SIGSTOP. The clock, the I/O in flight and the gate's deadline go on. */
  pause(durationMs: number): void {
    if (this.backlog || !this.alive) return;
    const { scheduler, random } = this.sim;
    const backlog: (() => void)[] = (this.backlog = []);
    this.log(`pauses for ${Math.round(durationMs)} ms`);
    scheduler.after(durationMs, () => {
      this.backlog = undefined;
      this.log('runs again');
      // Whether timers or answers come first is anybody's guess.
      for (const job of backlog) scheduler.after(random.between(0, 0.01), () => this.deliver(job, undefined));
    });
  }

  /** Hands the process an event, now or after its pause. */
  deliver<T>(handler: (value: T) => unknown, value: T): void {
    if (!this.alive) return;
    if (this.backlog) this.backlog.push(() => handler(value));
    else if (this.node.isStopped) this.node.whenRunning(() => this.deliver(handler, value));
    else handler(value);
  }

  mayStart(deadlineMs: number): boolean {
    return this.alive && this.node.nowMs() < deadlineMs;
  }

  diesAtWrite(land: (torn: boolean) => unknown): boolean {
    if (++this.writes === this.ambush?.writes) this.ambush.action();
    if (this.writes !== this.doom?.writes) return false;
    const { fate } = this.doom;
    if (fate !== 'lost') land(fate === 'torn');
    this.log(`dies in a write (${fate})`);
    this.sim.count(fate === 'torn' ? 'torn write' : 'crash in a write');
    this.kill();
    return true;
  }

  log(text: string): void {
    this.sim.log(this.name, text);
  }
}

// A LUN in its target, with SCSI's rules for the reservations "write exclusive, registrants only" and "all registrants".
import { EVERY_KEY, isSharedKey } from '../../src/protocol/reservation/keys.ts';
import type { Key, LunState } from '../../src/protocol/reservation/ports.ts';
import type { DataWrite } from './data-writes.ts';
import type { Medium } from './medium.ts';
import type { SimProcess } from './process.ts';
import type { Sim } from './sim.ts';

export const CONFLICT = Object.assign(new Error('reservation conflict'), { code: 'EBADE' });

/** One login of an initiator. Keys belong to these. */
export type Nexus = symbol;

export class SimLun {
  readonly name: string;
  readonly keys = new Map<Nexus, Key>();
  holder: Nexus | undefined;
  /** Whether every registered nexus holds the reservation. `holder` is then any of them. */
  private isForAll = false;
  /** The data writes that it has accepted and not carried out. */
  readonly stalled = new Map<DataWrite, Nexus>();
  /** Every command that has reached it. */
  readonly commands: string[] = [];
  /** How many more are on their way to it. */
  commandsUnderWay = 0;
  isSupported = true;
  /** If set, it aborts nothing, and answers a preemption this long after it has removed the key. Linux's does that. */
  abortLagMs = 0;
  /** As Linux's NVMe target: a preemption by the holder succeeds, and does nothing. */
  ignoresHolder = false;
  /** Why a pool is not to reserve it. */
  objection: string | undefined;

  /** A node reaches it as well as it reaches `medium`. */
  constructor(
    private readonly sim: Sim,
    readonly medium: Medium,
  ) {
    this.name = medium.path;
  }

  get state(): LunState {
    return {
      keys: [...this.keys.values()],
      holder: this.holder && (this.isForAll ? EVERY_KEY : this.keys.get(this.holder)),
    };
  }

  admits(nexus: Nexus): boolean {
    return !this.holder || this.keys.has(nexus);
  }

  register(sender: SimProcess, nexus: Nexus, from: Key | undefined, to: Key | undefined): void {
    this.expectKey(nexus, from);
    if (from === to) return;
    if (from) this.sim.lunChecker.removingKey(sender, this, from);
    if (to) this.keys.set(nexus, to);
    else this.keys.delete(nexus);
    if (!to && this.isForAll && this.holder === nexus) this.holder = [...this.keys.keys()][0] ?? nexus;
    if (!to) this.endReservation(sender, nexus);
  }

  reserve(nexus: Nexus, key: Key): void {
    this.expectKey(nexus, key);
    if (this.holder && (this.isForAll !== isSharedKey(key) || (!this.isForAll && this.holder !== nexus)))
      throw CONFLICT;
    this.holder = nexus;
    this.isForAll = isSharedKey(key);
    this.sim.lunChecker.reserved(this);
  }

  release(sender: SimProcess, nexus: Nexus, key: Key): void {
    this.expectKey(nexus, key);
    this.endReservation(sender, (this.isForAll && this.holder) || nexus);
  }

  preempt(sender: SimProcess, nexus: Nexus, key: Key, victim: Key, abort: boolean): void {
    this.expectKey(nexus, key);
    if (this.ignoresHolder && this.state.holder === key) return;
    const victims = [...this.keys.keys()].filter((each) => this.keys.get(each) === victim);
    if (victims.length === 0) throw CONFLICT;
    this.sim.lunChecker.removingKey(sender, this, victim);
    if (victim !== key) this.sim.count('preemption');
    if (this.holder && victims.includes(this.holder)) {
      this.holder = nexus;
      this.isForAll ||= isSharedKey(key);
    }
    for (const each of victims) if (each !== nexus) this.keys.delete(each);
    if (!abort || this.abortLagMs > 0) return;
    for (const [write, through] of this.stalled) if (victims.includes(through)) write.end('aborted');
  }

  /** As a target does that restarts, and has not stored its keys. */
  forget(): void {
    this.sim.log('', `${this.name} forgets its keys`);
    this.keys.clear();
    this.holder = undefined;
    this.sim.lunChecker.forgot(this);
  }

  /** Other software registers, by default on a machine of its own. Returns a function that removes the key. */
  addForeignKey(key: Key, nexus: Nexus = Symbol('stranger')): () => void {
    this.sim.log('', `${this.name} gets the foreign key ${key}`);
    this.keys.set(nexus, key);
    this.sim.lunChecker.foreignKeyAdded(this, key);
    return () => {
      this.keys.delete(nexus);
      if (this.holder === nexus) this.holder = undefined;
      this.sim.lunChecker.foreignKeyRemoved(this);
    };
  }

  private expectKey(nexus: Nexus, key: Key | undefined): void {
    if (this.keys.get(nexus) !== key) throw CONFLICT;
  }

  private endReservation(sender: SimProcess, nexus: Nexus): void {
    if (this.holder !== nexus) return;
    this.holder = undefined;
    this.sim.lunChecker.released(sender, this);
  }
}

// What reservations are handed: the storage below the members, and the gate above them.
// The type is "write exclusive, registrants only": anybody may read, and every path that has a key may write.
// With the key of a shared pool it is "write exclusive, all registrants", which ends only with the last key.
import type { Guid, PoolConfig } from '../config.ts';
import type { Disk } from '../ports.ts';

/** 64 bits as 16 lower-case hex digits, never all zero. */
export type Key = string;

export interface LunState {
  /** One for each registered path of any node. On NVMe, one for each node. */
  readonly keys: readonly Key[];
  /** The key that holds the reservation, if there is one. All zeros if every registered path does. */
  readonly holder?: Key;
}

/**
 * One way from this node to a LUN. Every call settles by its deadline. It rejects with the code `EBADE` if the storage
 * refuses it for want of a key, and with `EOPNOTSUPP` if the storage has no reservations.
 */
export interface LunPath {
  readonly name: string;
  /** Whether a call that has timed out may still take effect. */
  readonly isOverdue: boolean;
  read(deadlineMs: number): Promise<LunState>;
  /** Changes this path's key, if it is `from`. Undefined is no key. */
  register(from: Key | undefined, to: Key | undefined, deadlineMs: number): Promise<void>;
  reserve(key: Key, deadlineMs: number): Promise<void>;
  /** Does nothing on a path that does not hold the reservation. */
  release(key: Key, deadlineMs: number): Promise<void>;
  /** Removes a key from all other paths, and takes its reservation. `abort` also ends the writes accepted from them. */
  preempt(key: Key, victim: Key, abort: boolean, deadlineMs: number): Promise<void>;
}

/** A whole SCSI disk or NVMe namespace. One object stands for it throughout. */
export interface Lun {
  readonly name: string;
  /** Every path that a write may take, now or soon. */
  paths(): readonly LunPath[];
  /** Throws while a gate of another process of this node lies on it. A key would let that gate's writes in. */
  assertNoOtherWriter(): void;
}

/** Where a member's data lies. With an `objection`, the pool is not to reserve that. */
export type Placement = { readonly lun: Lun; readonly objection?: string } | { lun?: undefined; objection: string };

export interface Storage {
  /** Leaves out witnesses, and members whose data is not found. A disk that is no member counts as its own data. */
  survey(config: Pick<PoolConfig, 'groups' | 'former'>, disks: ReadonlyMap<Guid, Disk>): Map<Guid, Placement>;
  /** Calls back when a LUN gains a path. Returns a function that cancels. */
  watch(onNewPath: (lun: Lun) => void): () => void;
}

export interface DataPath {
  /** Whether a member's data can be closed, and then opened again. */
  readonly canHold: boolean;
  /** Passes the members' leases on. Answers whether these members' data is closed, with no write under way. */
  isSealed(guids: readonly Guid[]): Promise<boolean>;
}

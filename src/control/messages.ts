// What the holder and its clients say to each other: one JSON object a line. Fields are only ever added.
import type { Failure } from '../base/errors.ts';
import type { Failmode } from '../base/values.ts';
import type { PinnedDevice } from '../linux/pinned-device.ts';
import type { Eviction, Group, LateWriter, Layout, PoolConfig, UncleanOwner } from '../protocol/config.ts';
import type { Occupant } from '../protocol/sharing/occupancy.ts';
import type { PacemakerResource, Tunables } from '../settings/request.ts';
import type { Operation, Outcome } from './operation.ts';

/** Raised only for a change that an older peer would misread. `status`, `check` and `export` work across all. */
export const CONTROL_VERSION = 1;

export type ImportProgress =
  | { readonly phase: 'scanning' | 'claiming' }
  | { readonly phase: 'devices-late'; readonly missing: string }
  | { readonly phase: 'waiting'; readonly owner?: string; readonly leftMs: number; readonly totalMs: number }
  | { readonly phase: 'owner-alive'; readonly owner: string };

/** `died`: the holder is gone and has not been cleaned up after. `unresponsive`: it is there and does not answer. */
export type PoolState =
  | 'exported'
  | 'importing'
  | 'online'
  | 'degraded'
  | 'suspended'
  | 'faulted'
  | 'exporting'
  | 'died'
  | 'unresponsive'
  | 'read-only';

export interface DeviceStatus {
  readonly path: string;
  readonly guid: string;
  readonly state: 'online' | 'stale' | 'missing' | 'faulted' | 'offline';
  /** Why it is not online. */
  readonly reason?: string;
  /** The top-level group, such as `mirror-0`. Absent for a lone disk. */
  readonly group?: string;
  readonly class: Group['class'];
  readonly layout: Layout['kind'];
  /** Where its data is to be used. */
  readonly data?: string;
  readonly spareFor?: string;
  /** Why its data is out of date. It stays until `mmpctl resynced`. */
  readonly needsResync?: 'absence' | 'rollback';
  /** Only in a pool with reservations, and not for a witness. */
  readonly reservation?: Enforced;
  readonly reads: number;
  readonly writes: number;
  readonly readErrors: number;
  readonly writeErrors: number;
  /** Damaged copies of its label that were found and mended. Absent from a holder of release 0.1.0. */
  readonly labelErrors?: number;
  /** Of the latest beat. */
  readonly readLatencyMs?: number;
  readonly writeLatencyMs?: number;
}

/** Whether the storage itself refuses the writes of other nodes. */
export interface Enforced {
  readonly enforced: boolean;
  /** Why not. */
  readonly reason?: string;
}

export interface PoolStatus {
  readonly pool: string;
  readonly state: PoolState;
  /** Why the state is not `online`, and what to do. */
  readonly reason?: string;
  readonly node: string;
  /** The holder's. */
  readonly pid?: number;
  readonly helperPid?: number;
  readonly devices: readonly DeviceStatus[];
  // The rest is there once the holder owns the pool.
  readonly guid?: string;
  readonly openId?: string;
  readonly generation?: number;
  readonly seq?: number;
  readonly intervalMs?: number;
  readonly delayMs?: number;
  readonly leaseLeftMs?: number;
  readonly failmode?: Failmode;
  readonly suspendTimeoutMs?: number;
  readonly suspendedMs?: number;
  /** Lapsed leases since the import. */
  readonly suspensions?: number;
  readonly gate?: GateStatus;
  /** `enforced` holds if it does for every member that is not offline. `key` is this node's, if they are on. */
  readonly reservation?: Enforced & { readonly key?: string };
  readonly spares?: readonly { readonly path: string; readonly guid: string }[];
  readonly resource?: PacemakerResource;
  /** How long the import had to wait, and how much quiet time a standby watch had already seen. */
  readonly waitedMs?: number;
  readonly creditedMs?: number;
  /** Whether this import took over from an owner that had not exported, and from which. */
  readonly unclean?: boolean;
  readonly previousOwner?: UncleanOwner;
  /** The latest such owner, at this import or any before. It stays until `set last_unclean=none`. */
  readonly lastUnclean?: UncleanOwner;
  /** An earlier owner that wrote after a takeover. It stays until `set late_writer=none`. */
  readonly lateWriter?: LateWriter;
  /** What this node may have written after another took the pool over. */
  readonly lateWrites?: readonly LateWrite[];
  /** Only of a pool that is imported read-only. */
  readonly writer?: WriterStatus;
  /** Only of a pool that may have several owners. */
  readonly sharing?: SharingStatus;
  /** The nodes that may not import it, if there are any. */
  readonly evicted?: readonly Eviction[];
}

/** Whether there is nothing to tell an operator. */
export function isWell({ state, lateWriter }: PoolStatus): boolean {
  return state === 'online' && !lateWriter;
}

export interface SharingStatus {
  /** How many it may have. */
  readonly owners: number;
  /** Whether this node has it alone, and keeps the others out. It has no place then. */
  readonly exclusive: boolean;
  readonly place?: number;
  /** All that have a place, this node too, as of the latest beat. */
  readonly occupants: readonly Occupant[];
  /** For each place, the latest owner that lost it without an export. It stays until `set last_unclean=none`. */
  readonly unclean: readonly UncleanOwner[];
}

export interface WriterStatus {
  /** `unknown`: a node has not exported the pool and may still have it, or too few disks can be read. */
  readonly state: 'live' | 'none' | 'unknown';
  /** The latest that has not exported it. */
  readonly node?: string;
  readonly cluster?: string;
  /** False only if the disks prove that nobody has had the pool since the read-only import. */
  readonly mayHaveWritten: boolean;
}

export interface LateWrite {
  /** The member's disk, or the data beside it. */
  readonly path: string;
  /** About the most that it can be. */
  readonly bytes: number;
}

export interface History {
  readonly beats: readonly {
    readonly wallTimeMs: number;
    readonly seq: number;
    /** From the start of the beat until it renewed the lease. */
    readonly durationMs: number;
    /** How late the process woke up for it. */
    readonly lateMs: number;
  }[];
  readonly events: readonly {
    readonly wallTimeMs: number;
    readonly level: 'info' | 'warn' | 'error';
    readonly message: string;
  }[];
}

export interface LeaseProgress {
  /** On the boot clock. */
  readonly untilMs: number;
  readonly intervalMs: number;
}

export interface ExportResult {
  readonly clean: boolean;
  /** Whether a failed import has left a gate, which the caller has to remove once the holder is gone. */
  readonly leftovers?: boolean;
  /** Loop devices that the caller is left to detach. */
  readonly stranded?: readonly PinnedDevice[];
  /** Only of a read-only import, from a last read of the disks. */
  readonly writer?: WriterStatus;
}

export interface ErrorReply {
  readonly error: { readonly failure: Failure; readonly message: string };
}

/** The requests that a holder answers: what each takes, and what it returns. */
export interface Requests {
  status: { args: object; result: PoolStatus };
  /**
   * Whether a monitor would have nothing to say or do: the pool is well, and this holder is the `resource`'s, or is the
   * `holder` that the agent has noted. ocf/lib/ask-holder.sh asks this.
   */
  vouch: { args: { resource?: string; holder?: string }; result: boolean };
  history: { args: object; result: History };
  /** Reads the disks afresh, and fails unless the lease is valid afterwards. */
  check: { args: object; result: PoolStatus };
  /** Resumes a suspended pool if the disks allow it. */
  clear: { args: { keepCounters: boolean }; result: PoolStatus };
  tune: { args: { tunables: Tunables; resource?: PacemakerResource }; result: PoolStatus };
  /** Reports each new end of the lease as progress, and fails when the lease is lost. Refuses exports meanwhile. */
  lease: { args: object; result: never };
  /** Refuses exports until the connection closes, and then exports. Reports progress once, when that is in force. */
  pin: { args: object; result: never };
  /** Changes the pool's members or properties. */
  operate: { args: { operation: Operation }; result: Outcome };
  config: { args: object; result: PoolConfig };
  /** With `pid`, any other holder ignores it. */
  export: { args: { pid?: number }; result: ExportResult };
}

export type Request = { [Op in keyof Requests]: { version: number; op: Op } & Requests[Op]['args'] }[keyof Requests];

/** Any number of progress lines, then a result or an error. */
export type Reply<Result> = { readonly progress: unknown } | { readonly result: Result } | ErrorReply;

export type GateKind = 'dm' | 'fs' | 'none';

export interface GateStatus {
  readonly kind: GateKind;
  /** `none` while there is no gate to be in a position. */
  readonly position: 'none' | 'open' | 'holding' | 'failing-writes' | 'shut-down' | 'stuck';
  /** What this gate cannot do, in sentences for an operator. */
  readonly limits: readonly string[];
  readonly watchdog?: string;
}

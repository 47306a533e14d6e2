// What the holder and its clients say to each other: one JSON object a line. Fields are only ever added.
import type { Failure } from '../errors.ts';
import type { PinnedDevice } from '../gate/block.ts';
import type { GateStatus } from '../gate/guard-types.ts';
import type { Operation, Outcome } from '../lifecycle/operation.ts';
import type { Group, Layout, PoolConfig, UncleanOwner } from '../protocol/config.ts';
import type { Failmode, GateChoice } from '../values.ts';

/** Raised only for a change that an older peer would misread. `status`, `check` and `export` work across all. */
export const CONTROL_VERSION = 1;

/** What can change while the pool is held. */
export interface Tunables {
  readonly failmode: Failmode;
  /** Absent: the interval in the pool's configuration. */
  readonly intervalMs?: number;
  /** How long a suspension may last before the failmode applies. 0: for ever. */
  readonly suspendTimeoutMs: number;
  readonly onGateFailure: 'report' | 'panic';
}

export const DEFAULT_TUNABLES: Tunables = { failmode: 'continue', suspendTimeoutMs: 60_000, onGateFailure: 'report' };

export interface ImportRequest extends Tunables {
  readonly pool: string;
  /** Devices, image files, folders and globs. */
  readonly devices: readonly string[];
  readonly gate: GateChoice;
  readonly watchdog?: string;
  /** Picks one of several pools with the same name. */
  readonly guid?: string;
  readonly missingOk?: boolean;
  /** How long to keep watching a live owner, in case it lets go. Default 0: refuse at once. */
  readonly ownerWaitMs?: number;
  /** The import fails as `timeout` as soon as it is clear that it cannot finish within this. */
  readonly timeoutMs?: number;
  /** Written into the heartbeats. */
  readonly cluster?: string;
  /** Set when Pacemaker runs the pool: whom to tell of a fault. */
  readonly resource?: PacemakerResource;
}

export interface PacemakerResource {
  readonly id: string;
  readonly node: string;
}

export type ImportProgress =
  | { readonly phase: 'scanning' | 'claiming' }
  | { readonly phase: 'waiting'; readonly owner?: string; readonly leftMs: number; readonly totalMs: number }
  | { readonly phase: 'owner-alive'; readonly owner: string };

/** `died`: the holder is gone and has not been cleaned up after. `unresponsive`: it is there and does not answer. */
export type PoolState =
  'exported' | 'importing' | 'online' | 'degraded' | 'suspended' | 'faulted' | 'exporting' | 'died' | 'unresponsive';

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
  readonly reads: number;
  readonly writes: number;
  readonly readErrors: number;
  readonly writeErrors: number;
  /** Of the latest beat. */
  readonly readLatencyMs?: number;
  readonly writeLatencyMs?: number;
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
}

export interface ErrorReply {
  readonly error: { readonly failure: Failure; readonly message: string };
}

/** The requests that a holder answers: what each takes, and what it returns. */
export interface Requests {
  status: { args: object; result: PoolStatus };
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

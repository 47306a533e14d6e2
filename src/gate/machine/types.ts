// The gate's states, the events that move it, and the actions that a move asks for.
//
//   idle -> preparing -> opening -> open -> holding        a lapsed lease holds I/O
//               ^                              |
//               +------------------------------+           and a resume opens the gate anew
//
// A fault leads to `failed`, or to `aborted` if the gate has never been open. Each ends in `removing` and `removed`.
import type { GateKind } from '../../control/messages.ts';
import type { Tunables } from '../../settings/request.ts';
import type { ClosedPosition, PanicScope } from '../wire.ts';

/** Lasts from the lapse of a lease until the gate is open again, which is later than the lease's return. */
export interface Outage {
  readonly sinceMs: number;
  /** The time-out counts from here, so that a holder which was frozen gets its chance to resume. */
  readonly noticedMs: number;
  readonly cause: string;
  /** It has outlasted the time-out. That is the only fault from which a pool may resume. */
  readonly expired?: boolean;
}

export type Phase =
  | { readonly kind: 'idle' | 'open' | 'aborted' | 'removing' | 'removed'; readonly outage?: undefined }
  /** `preparing` makes the data devices, and `opening` lets I/O through. Without an outage, for the first time. */
  | { readonly kind: 'preparing' | 'opening'; readonly outage?: Outage }
  | { readonly kind: 'holding'; readonly outage: Outage }
  | { readonly kind: 'failed'; readonly reason: string; readonly outage?: Outage };

export type GateTunables = Required<Tunables>;

/** What stays the same for as long as the pool is imported. */
export interface GateFacts {
  readonly pool: string;
  readonly kind: GateKind;
  readonly panicScope: PanicScope;
  readonly hasWatchdog: boolean;
}

export interface GateState {
  readonly facts: GateFacts;
  readonly tunables: GateTunables;
  readonly phase: Phase;
  /** Whether the importer has been told of its success. Until then no failmode applies. */
  readonly confirmed: boolean;
  /** While set, the gate is not opened again. */
  readonly exporting: boolean;
  /** How long after the lease's end another node has to wait. It follows a longer interval only as leases prove it. */
  readonly marginMs: number;
  readonly suspensions: number;
  /** Whether it has been overdue in closing since it was last open. */
  readonly wasStuck: boolean;
}

export type GateEvent =
  // From the holder.
  | { readonly kind: 'import' | 'confirm' | 'export' | 'remove' }
  | { readonly kind: 'export-refused'; readonly leased: boolean }
  | { readonly kind: 'tune'; readonly tunables: GateTunables }
  // From the protocol.
  | { readonly kind: 'lease'; readonly untilMs: number; readonly nowMs: number }
  | { readonly kind: 'suspended'; readonly outage: Outage }
  | { readonly kind: 'resumed'; readonly nowMs: number }
  | { readonly kind: 'faulted'; readonly reason: string; readonly byRival: boolean }
  // The outcomes of actions.
  | { readonly kind: 'prepared' | 'removed' | 'timed-out' }
  | { readonly kind: 'opened'; readonly nowMs: number }
  | { readonly kind: 'not-opened'; readonly cause: string }
  /** The helper that had the order to close is lost, or none took it. */
  | { readonly kind: 'not-closed' }
  // From the helper.
  | { readonly kind: 'deadline-passed' }
  | { readonly kind: 'helper-died'; readonly cause: string }
  | { readonly kind: 'stuck'; readonly stall: Stall };

/** Why the gate has not closed in time. */
export interface Stall {
  /** `draining`: it holds new I/O, and waits for a disk. `refused`: by the kernel. `unheard`: no helper is at work. */
  readonly kind: 'draining' | 'refused' | 'unheard';
  readonly cause: string;
}

export type GateAction =
  | { readonly kind: 'prepare'; readonly again: boolean }
  | { readonly kind: 'open'; readonly again: boolean }
  | { readonly kind: 'extend'; readonly untilMs: number }
  | { readonly kind: 'close'; readonly position: ClosedPosition }
  /** Gives the helper the policy of the new state. */
  | { readonly kind: 'configure' }
  /** Tries to open again after a pause. */
  | { readonly kind: 'retry' }
  /** Follows the changes of members that came while the gate was not open. */
  | { readonly kind: 'catch-up' }
  /** Once the gate has closed, notes what the data looks like. */
  | { readonly kind: 'note-data' }
  /** `panic` waits until the gate is closed or stuck. `panic-now` is for when no helper can be had. */
  | { readonly kind: 'panic' | 'panic-now'; readonly reason: string }
  | { readonly kind: 'report-fault'; readonly reason: string }
  | { readonly kind: 'log'; readonly level: 'info' | 'warn' | 'error'; readonly message: string }
  // These two go to the protocol, which answers with an event at once. So they come last.
  | { readonly kind: 'suspend'; readonly cause: string }
  | { readonly kind: 'fault'; readonly reason: string };

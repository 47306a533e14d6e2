// The holder's view of everything that stops the data path: the gate, the failmode and the watchdog.
import type { Failmode, GateChoice } from '../values.ts';
import type { PinnedDevice } from './block.ts';

export type GateKind = 'dm' | 'fs' | 'none';

/** One member's data, which appears at /dev/mmp/POOL/`index`. */
export type GateMember =
  | {
      readonly layout: 'wrapped';
      readonly index: number;
      readonly path: string;
      /** As `HelperDevice.identity`, of the disk whose labels were checked. The path is not used if it leads elsewhere. */
      readonly identity?: string;
      readonly offsetBytes: number;
      readonly lengthBytes: number;
    }
  | { readonly layout: 'beside'; readonly index: number; readonly path: string };

export interface GuardSettings {
  readonly pool: string;
  /** Tells this pool from another of the same name, where several nodes share one /dev. */
  readonly guid?: string;
  readonly gate: GateChoice;
  readonly failmode: Failmode;
  /** The path of a watchdog device. */
  readonly watchdog?: string;
  /** What to do when the gate cannot be closed within the margin. */
  readonly onGateFailure: 'report' | 'panic';
  readonly intervalMs: number;
  /** If the holder stays silent this long after the deadline, the helper applies the failmode. 0: never. */
  readonly suspendTimeoutMs?: number;
}

export type GuardTunables = Pick<GuardSettings, 'failmode' | 'onGateFailure' | 'intervalMs' | 'suspendTimeoutMs'>;

export interface GateStatus {
  readonly kind: GateKind;
  /** `none` while there is no gate to be in a position. */
  readonly position: 'none' | 'open' | 'holding' | 'failing-writes' | 'shut-down' | 'stuck';
  /** What this gate cannot do, in sentences for an operator. */
  readonly limits: readonly string[];
  readonly watchdog?: string;
}

export interface GuardEvents {
  /** The gate closed without being asked: the deadline passed, or the helper died. */
  closed(cause: string): void;
  /** The gate could not be closed in time. If `draining`, it holds new I/O and only waits for a disk to answer. */
  stuck(cause: string, draining: boolean): void;
  /** The holder was silent for the whole suspend time-out, and the helper has made writes fail. */
  timedOut(): void;
}

/** Calls take effect in the order in which they were made, except that closing never waits behind anything. */
export interface Guard {
  /** False if a lapsed lease is final. */
  readonly canResume: boolean;
  status(): GateStatus;
  /** Where a member's data appears, if it does. */
  dataPath(index: number): string | undefined;
  /** Makes the data appear, or lets held I/O go on. Rejects, and stays closed, if `untilMs` has passed. */
  open(members: readonly GateMember[], untilMs: number): Promise<void>;
  /** Moves the deadline, later or earlier, and resolves once it is in force. Never opens a closed gate. */
  setDeadline(untilMs: number): Promise<void>;
  /** The lease lapsed: holds all I/O, or closes for good if this gate cannot hold. */
  hold(): Promise<void>;
  /** The pool is lost: closes as the failmode says. `open` rejects until `pardon`. */
  fail(reason: string): Promise<void>;
  /** Undoes `fail` after a suspension that only timed out. The gate stays closed until `open`. */
  pardon(): void;
  /** Adds, resizes, re-points and removes data devices. Rejects, and removes none, if one to be removed is in use. */
  setMembers(members: readonly GateMember[]): Promise<void>;
  /** Rejects a combination that this gate cannot honour. */
  reconfigure(settings: GuardTunables): Promise<void>;
  /**
   * Takes the data devices away. An open gate rejects while the data is in use, and stays whole. A closed gate is
   * removed in bounded time and lets nothing through: held I/O fails.
   */
  remove(): Promise<void>;
  /** The loop devices that `remove` could not detach. Each is told once: a second taker might hit its successor. */
  takeStranded(): PinnedDevice[];
}

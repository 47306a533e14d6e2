// What an import is asked for. It is sent to the holder as JSON, so fields are only ever added.
import type { Failmode, GateChoice } from '../base/values.ts';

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

export interface PoolQuery {
  readonly pool: string;
  /** Picks one of several pools with the same name. */
  readonly guid?: string;
  /** Devices, image files, folders and globs. */
  readonly devices: readonly string[];
}

export interface ImportRequest extends PoolQuery, Tunables {
  readonly gate: GateChoice;
  readonly watchdog?: string;
  /** Shows the data, and claims nothing. */
  readonly readOnly?: boolean;
  /** Needs every other owner of a shared pool gone, and keeps them out. */
  readonly exclusive?: boolean;
  readonly missingOk?: boolean;
  readonly acceptRollback?: boolean;
  /** How long to keep watching a live owner, in case it lets go. Default 0: refuse at once. */
  readonly ownerWaitMs?: number;
  /** How long to wait for devices that are not there yet. Default 0. */
  readonly deviceWaitMs?: number;
  /** The import fails as `timeout` as soon as it is clear that it cannot finish within this. */
  readonly timeoutMs?: number;
  /** Written into the heartbeats. */
  readonly cluster?: string;
  /** Set when Pacemaker runs the pool: whom to tell of a fault. */
  readonly resource?: PacemakerResource;
}

/** What an import would ask of this node. Without a `gate`, only the disks are judged. */
export type ImportNeeds = PoolQuery & Partial<Pick<ImportRequest, 'gate' | 'failmode' | 'watchdog'>>;

export function needsOf({ pool, devices, guid, gate, failmode, watchdog }: ImportRequest): ImportNeeds {
  return { pool, devices, guid, gate, failmode, watchdog };
}

export interface PacemakerResource {
  readonly id: string;
  readonly node: string;
}

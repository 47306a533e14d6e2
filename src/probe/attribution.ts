// Whose doing the marks on beside data are. This judges the data only: no check of our own labels rests on it.
import type { UncleanOwner } from '../protocol/config.ts';
import { leaseMs } from '../protocol/timing.ts';
import type { Trace } from './trace.ts';

export interface Host {
  readonly names: readonly string[];
  readonly hostid?: number;
}

/** ZFS and ext4 record whole seconds, and a gate takes a moment to close. */
const SLACK_MS = 1000;

export interface Takeover {
  /** The last of our owners that did not export. */
  readonly crashed: UncleanOwner | undefined;
  readonly intervalMs: number;
  /** Whether the data was written to while this node waited for its claim. */
  readonly stirred: boolean;
  /** When the watch on the data began. */
  readonly startWallMs: number;
}

/**
 * How long data that is marked as in use must be quiet before an import. An owner of ours that crashes leaves such a
 * mark too. Its gate has closed, so that mark needs no wait of the format's own length.
 */
export function importWaitMs(trace: Trace, { crashed, intervalMs, stirred, startWallMs }: Takeover): number {
  const writtenMs = trace.owner?.lastWriteWallMs;
  if (!crashed || writtenMs === undefined) return trace.waitMs;
  // If the mark is that owner's, one clock gave both times.
  if (writtenMs > crashed.lastBeatWallMs + leaseMs(intervalMs) + SLACK_MS) return trace.waitMs;
  const oneBeatMs = Math.min(trace.waitMs, trace.beatMs + Math.max(SLACK_MS, trace.beatMs / 2));
  // A cluster's name for a node need not be its host name. But this may be a stranger whose clock is behind.
  if (!isBy(trace, { names: [crashed.node] })) return stirred ? trace.waitMs : oneBeatMs;
  // That node may live on, with data that was never behind its gate. A heartbeat that is overdue rules this out.
  const ageMs = Math.max(0, startWallMs - writtenMs - SLACK_MS);
  return trace.use === 'beating' ? Math.max(0, oneBeatMs - ageMs) : 0;
}

/** Whether a change can be the work of this node, whose gate closed at `closedWallMs`. */
export function mayBeOwnWrite(trace: Trace, self: Host, closedWallMs: number): boolean {
  return isBy(trace, self) && (trace.owner?.lastWriteWallMs ?? 0) <= closedWallMs + SLACK_MS;
}

function isBy({ owner }: Trace, { names, hostid }: Host): boolean {
  if (!owner) return false;
  // Addresses may serve as names, and their first parts tell nothing.
  const short = (name: string): string => (/^[\d.]+$/.test(name) ? name : name.replace(/\..*/, '').toLowerCase());
  return names.some((name) => short(name) === short(owner.node)) || (!!hostid && hostid === owner.hostid);
}

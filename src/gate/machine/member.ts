// What becomes of one member's data when its own lease has lapsed, while the pool's goes on. It touches nothing.
//
//   leased -> held -> failing        and from either back to leased, once the protocol has proved the disk ours
//
// The helper only ever holds a member by itself. When all disks stall, members lapse a little before the pool and may
// come back a little after it, and no error must reach the layer above for that.
import { holdsForEver } from './failmode.ts';
import type { GateState } from './types.ts';

/** What the protocol knows of a member. */
export interface MemberLease {
  readonly untilMs: number;
  /** Every later importer will know that the pool has gone on without it. */
  readonly isWrittenOff: boolean;
  /** Why it has none, if that is no lapse. */
  readonly cause?: string;
}

export type MemberPhase = { readonly kind: 'leased' | 'failing' } | { readonly kind: 'held'; readonly sinceMs: number };

export function stepMember(gate: GateState, phase: MemberPhase, lease: MemberLease, nowMs: number): MemberPhase {
  if (nowMs < lease.untilMs) return { kind: 'leased' };
  if (phase.kind === 'failing') return phase;
  // An outage of the whole pool has a time-out of its own, and does not count against a member.
  if (gate.phase.kind !== 'open') return { kind: 'held', sinceMs: nowMs };
  const sinceMs = phase.kind === 'held' ? phase.sinceMs : nowMs;
  return lease.isWrittenOff || hasTimedOut(gate, nowMs - sinceMs) ? { kind: 'failing' } : { kind: 'held', sinceMs };
}

/** A member that its group cannot spare is never written off. An error there costs the data, as it does for the pool. */
function hasTimedOut(gate: GateState, heldMs: number): boolean {
  return !holdsForEver(gate) && heldMs >= gate.tunables.suspendTimeoutMs;
}

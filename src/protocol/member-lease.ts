// A member's own lease. The pool's lease keeps other nodes from importing the pool, and a few disks are enough to renew
// it. It does not keep another pool from taking one disk on which the beats have stopped. So whatever is written to a member,
// data, label or mark, also needs a lease that only the heartbeats on that member renew.
import { claim } from './claim.ts';
import { findMember } from './config.ts';
import type { HeldDevice } from './held-device.ts';
import { Lease } from './lease.ts';
import type { Ownership } from './ownership.ts';
import type { Guid, Slot } from './ports.ts';
import { quorumOfAll } from './quorum.ts';
import { leaseMs } from './timing.ts';

/**
 * The owners of a shared pool use a faulted member's data no longer, even if they reach it. Nobody has seen to the keys on
 * it, so an evicted node may still write there.
 */
export function isShunned({ place, config }: Ownership, guid: Guid): boolean {
  return place !== undefined && findMember(config, guid)?.standing === 'faulted';
}

/** A beat announces its renewals together when it ends, or after this long if a device keeps it from ending. */
export function announceAfterMs({ intervalMs }: Ownership): number {
  return intervalMs / 4;
}

/** A renewal that comes later than that, or of a lease that is about to end, is announced by itself. */
export function renewMemberLease(ownership: Ownership, lease: Lease, startMs: number, untilMs: number): void {
  const isLate = ownership.world.clock.nowMs() >= startMs + announceAfterMs(ownership);
  const isUrgent = lease.valid && lease.untilMs < ownership.beatDueMs + ownership.intervalMs / 2;
  lease.extend(untilMs);
  if (isLate || isUrgent) ownership.emit({ kind: 'member-leases', shortened: false });
}

/**
 * Wins a member's lapsed lease back, as resume.ts does for the pool's. A beat would not do: it may land on top of a
 * claim that another node has finished since the read. `slots` must have been judged intact. Returns the new slots.
 */
export async function reclaim(
  ownership: Ownership,
  device: HeldDevice,
  slots: readonly Slot[],
  mayWrite: () => boolean,
): Promise<readonly Slot[]> {
  const { guid, disk } = device;
  const order = device.resumeSlots(slots);
  if (order.length === 0) throw new Error('too few of its blocks can be read');
  const stillOurs = (after: readonly Slot[]): boolean => device.judge(after, false).kind === 'intact';
  const result = await ownership.enforcement.whileClaiming(new Map([[guid, disk]]), () =>
    claim(ownership.blockFactory, new Map([[guid, { disk, slots, partly: { order, stillOurs } }]]), {
      quorum: quorumOfAll(new Set([guid])),
      enough: (won) => won.has(guid),
      intervalMs: Math.min(ownership.intervalMs, device.backedIntervalMs(slots)),
      abandoned: () => !mayWrite(),
    }),
  );
  if (!mayWrite()) return slots;
  if (result.kind === 'collided') throw new Error('another node is claiming it');
  const claimed = result.kind === 'won' ? result.devices.get(guid) : undefined;
  if (!claimed) {
    const [problem = 'it answers too slowly to be claimed again'] = result.kind === 'won' ? [] : result.problems;
    throw new Error(problem.replace(`${disk.path}: `, ''));
  }
  device.anchor(claimed.slots);
  device.lease = new Lease(ownership.world.clock, claimed.untilMs);
  ownership.emit({ kind: 'member-leases', shortened: false });
  return claimed.slots;
}

/** Fits the leases to a shorter interval. Writes that are under way no longer renew them. */
export function cutMemberLeases(ownership: Ownership): void {
  const { clock } = ownership.world;
  const latestMs = clock.nowMs() + leaseMs(ownership.intervalMs);
  for (const device of ownership.held.values()) {
    device.lease = new Lease(clock, Math.min(device.lease.untilMs, latestMs));
  }
  ownership.emit({ kind: 'member-leases', shortened: true });
}

/** The longest pause between beats that costs no working member its lease. Some learn of a longer interval late. */
export function slowestPaceMs({ held, intervalMs }: Ownership): number {
  let paceMs = intervalMs;
  for (const device of held.values()) {
    if (device.healthy || device.lease.valid) paceMs = Math.min(paceMs, device.countedIntervalMs);
  }
  return paceMs;
}

// The claim: overwrite every slot of a device, one at a time and each only if it is unchanged, then read all back.
//
// Two claims of one device cannot both succeed. For both to read their own blocks back, one must have done so before
// the other's first write landed. The other then reads a second slot, and finds it changed.
import { gather } from '../base/concurrency.ts';
import { messageOf } from '../base/errors.ts';
import type { BlockFactory } from './block-factory.ts';
import { Lease, type Renewal } from './lease.ts';
import type { Disk, Guid, Slot } from './ports.ts';
import type { Quorum } from './quorum.ts';
import { readOwnSlots } from './own-slots.ts';
import { claimOrder } from './slots.ts';
import { leaseMs } from './timing.ts';
import { isConflict } from './words.ts';

export interface Claimable {
  readonly disk: Disk;
  /** The slots as they were when the device was found free. */
  readonly slots: readonly Slot[];
  /** For an owner that resumes: only these slots are written, and what is read back has to pass `stillOurs` too. */
  readonly partly?: { readonly order: readonly number[]; readonly stillOurs: (slots: readonly Slot[]) => boolean };
}

export interface Claimed extends Claimable {
  /** The end of the device's own lease. It has passed if the claim stalled on this device, and the others went on. */
  readonly untilMs: number;
}

export interface ClaimTerms {
  readonly quorum: Quorum;
  readonly enough: (claimed: ReadonlySet<Guid>) => boolean;
  /** What the lease is counted in, if that is shorter than the block factory's. */
  readonly intervalMs?: number;
  /** The claim stops writing once this holds. */
  readonly abandoned?: () => boolean;
}

export type ClaimResult =
  | { readonly kind: 'won'; readonly lease: Lease; readonly devices: ReadonlyMap<Guid, Claimed> }
  | { readonly kind: 'collided' }
  /** `damaged`: a block turned invalid, or the storage refused a write. Either may be a rival's doing. */
  | { readonly kind: 'lapsed' | 'damaged' | 'failed'; readonly problems: readonly string[] };

export function disksOf(devices: ReadonlyMap<Guid, Claimable>): Map<Guid, Disk> {
  return new Map([...devices].map(([guid, { disk }]) => [guid, disk]));
}

export async function claim(
  blockFactory: BlockFactory,
  devices: ReadonlyMap<Guid, Claimable>,
  terms: ClaimTerms,
): Promise<ClaimResult> {
  const { clock, random } = blockFactory.world;
  const { intervalMs = blockFactory.intervalMs } = terms;
  const lease = new Lease(clock, clock.nowMs() + leaseMs(intervalMs));
  const renewals: Renewal[] = [];
  const won = new Map<Guid, Claimed>();
  const wonGuids = new Set<Guid>();
  const problems: string[] = [];
  let collided = false;
  let damaged = false;
  let over = false;

  const stopped = (): boolean => over || collided || !lease.valid || (terms.abandoned?.() ?? false);
  const expect = (guid: Guid, found: Slot | undefined, good: boolean, before: Slot | undefined): void => {
    if (good) return;
    if (found?.kind === 'unreadable') throw new Error(found.error);
    collided ||=
      found?.kind === 'valid' && found.fingerprint !== before?.fingerprint && !blockFactory.made(found, guid);
    damaged ||= found?.kind === 'invalid' && found.fingerprint !== before?.fingerprint;
    throw new Error('a block does not read back as expected');
  };

  async function sweep(guid: Guid, { disk, slots, partly }: Claimable): Promise<void> {
    const order = (partly?.order ?? claimOrder(random, slots.length)).filter(
      (index) => slots[index]?.kind !== 'unreadable',
    );
    const serials: number[] = [];
    let untilMs = lease.untilMs;
    for (const index of order) {
      const readAtMs = clock.nowMs();
      const found = await disk.readSlot(index, lease.untilMs, blockFactory.role.place);
      expect(guid, found, found.fingerprint === slots[index]?.fingerprint, slots[index]);
      if (stopped()) return;
      const block = blockFactory.make('claim', guid);
      await disk.writeSlot(index, block, lease.untilMs);
      const step = serials.push(block.serial);
      renewals[step] ??= lease.beginRenewal(terms.quorum);
      const earnedMs = readAtMs + leaseMs(Math.min(intervalMs, block.intervalMs));
      renewals[step](guid, earnedMs);
      if (clock.nowMs() < untilMs) untilMs = earnedMs;
    }
    const after = await readOwnSlots(disk, blockFactory, lease.untilMs);
    order.forEach((index, step) => {
      const found = after[index];
      expect(
        guid,
        found,
        !!found && blockFactory.made(found, guid) && found.block.serial === serials[step],
        slots[index],
      );
    });
    if (partly && !partly.stillOurs(after)) throw new Error("this node's heartbeats are no longer on it");
    if (stopped()) return;
    won.set(guid, { disk, slots: after, untilMs });
    wonGuids.add(guid);
  }

  const sweeps = [...devices].map(([guid, device]) =>
    sweep(guid, device).catch((error) => {
      damaged ||= isConflict(error);
      problems.push(`${device.disk.path}: ${messageOf(error)}`);
    }),
  );
  await gather(clock, sweeps, { enough: () => terms.enough(wonGuids), graceMs: Math.min(intervalMs, 2000) });
  over = true;

  if (collided) return { kind: 'collided' };
  if (!lease.valid) return { kind: 'lapsed', problems };
  if (terms.enough(wonGuids)) return { kind: 'won', lease, devices: won };
  return { kind: damaged ? 'damaged' : 'failed', problems };
}

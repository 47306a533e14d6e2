// The claim: overwrite every slot of a device, one at a time and each only if it is unchanged, then read all back.
//
// Two claims of one device cannot both succeed. For both to find their own block in a slot, the first must have
// finished all its writes before the second writes that slot. The second then still has a slot to read, or has
// written one earlier that the first would have seen.
import { messageOf } from '../errors.ts';
import { gather } from './concurrency.ts';
import { Lease, type Renewal } from './lease.ts';
import type { Disk, Guid, Slot } from './ports.ts';
import type { Quorum } from './quorum.ts';
import type { Signer } from './signer.ts';
import { shuffledSlots } from './slots.ts';
import { leaseMs } from './timing.ts';

export interface Claimable {
  readonly disk: Disk;
  /** The slots as they were when the device was found free. */
  readonly slots: readonly Slot[];
}

export interface ClaimTerms {
  readonly quorum: Quorum;
  readonly enough: (claimed: ReadonlySet<Guid>) => boolean;
  /** The claim stops writing once this holds. */
  readonly abandoned?: () => boolean;
}

export type ClaimResult =
  | { readonly kind: 'won'; readonly lease: Lease; readonly devices: ReadonlyMap<Guid, Claimable> }
  | { readonly kind: 'collided' }
  | { readonly kind: 'lapsed' | 'failed'; readonly problems: readonly string[] };

export async function claim(
  signer: Signer,
  devices: ReadonlyMap<Guid, Claimable>,
  terms: ClaimTerms,
): Promise<ClaimResult> {
  const { clock, random } = signer.world;
  const { intervalMs } = signer;
  const lease = new Lease(clock, clock.nowMs() + leaseMs(intervalMs));
  const renewals: Renewal[] = [];
  const won = new Map<Guid, Claimable>();
  const wonGuids = new Set<Guid>();
  const problems: string[] = [];
  let collided = false;
  let over = false;

  const stopped = (): boolean => over || collided || !lease.valid || (terms.abandoned?.() ?? false);
  const expect = (guid: Guid, found: Slot | undefined, good: boolean, before: Slot | undefined): void => {
    if (good) return;
    if (found?.kind === 'unreadable') throw new Error(found.error);
    collided ||= found?.kind === 'valid' && found.fingerprint !== before?.fingerprint && !signer.signed(found, guid);
    throw new Error('a block does not read back as expected');
  };

  async function sweep(guid: Guid, { disk, slots }: Claimable): Promise<void> {
    const order = shuffledSlots(random).filter((index) => slots[index]?.kind !== 'unreadable');
    const serials = new Map<number, number>();
    for (const [step, index] of order.entries()) {
      const readAtMs = clock.nowMs();
      const found = await disk.readSlot(index, lease.untilMs);
      expect(guid, found, found.fingerprint === slots[index]?.fingerprint, slots[index]);
      if (stopped()) return;
      const block = signer.sign('claim', guid);
      await disk.writeSlot(index, block, lease.untilMs);
      serials.set(index, block.serial);
      renewals[step] ??= lease.beginRenewal(terms.quorum);
      renewals[step](guid, readAtMs + leaseMs(Math.min(intervalMs, block.intervalMs)));
    }
    const after = await disk.readSlots(lease.untilMs);
    for (const [index, serial] of serials) {
      const found = after[index];
      expect(guid, found, !!found && signer.signed(found, guid) && found.block.serial === serial, slots[index]);
    }
    if (stopped()) return;
    won.set(guid, { disk, slots: after });
    wonGuids.add(guid);
  }

  const sweeps = [...devices].map(([guid, device]) =>
    sweep(guid, device).catch((error) => void problems.push(`${device.disk.path}: ${messageOf(error)}`)),
  );
  await gather(clock, sweeps, { enough: () => terms.enough(wonGuids), graceMs: Math.min(intervalMs, 2000) });
  over = true;

  if (collided) return { kind: 'collided' };
  if (!lease.valid) return { kind: 'lapsed', problems };
  return terms.enough(wonGuids) ? { kind: 'won', lease, devices: won } : { kind: 'failed', problems };
}

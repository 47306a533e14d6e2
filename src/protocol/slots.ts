// What a device's MMP blocks say at a glance.
import { compareVersions } from './config.ts';
import {
  FRONT_SLOTS,
  type Label,
  type MmpBlock,
  type Random,
  type Slot,
  SLOTS_PER_DEVICE,
  SLOTS_PER_PLACE,
} from './ports.ts';
import { waitMs } from './timing.ts';

export function blocksOf(slots: readonly Slot[]): MmpBlock[] {
  const blocks: MmpBlock[] = [];
  for (const slot of slots) if (slot.kind === 'valid') blocks.push(slot.block);
  return blocks;
}

/** One late write of an earlier export must not pass for an export, so every slot has to carry the mark. */
export function isClean(slots: readonly Slot[]): boolean {
  return slots.every((slot) => slot.kind === 'valid' && slot.block.kind === 'clean');
}

/** How long these slots must stay as they are before their writer's lease is surely over. */
export function requiredWaitMs(slots: readonly Slot[], fallbackIntervalMs: number): number {
  let longestMs = 0;
  for (const slot of slots) {
    if (slot.kind === 'valid') longestMs = Math.max(longestMs, waitMs(slot.block.intervalMs, slot.block.delayMs));
  }
  return longestMs || waitMs(fallbackIntervalMs, 0);
}

/** `latestBlock` over several devices. */
export function latestOn(devices: Iterable<{ readonly slots: readonly Slot[] }>): MmpBlock | undefined {
  const latest: MmpBlock[] = [];
  for (const { slots } of devices) latest.push(...latestByPlace(blocksOf(slots)));
  return latestBlock(latest);
}

/** The last block of the latest owner, or failing that, of the latest claimant. Of several places, an owner's that stays. */
export function latestBlock(blocks: Iterable<MmpBlock>): MmpBlock | undefined {
  const rank = (block: MmpBlock): number => (block.isBrief ? 0 : 1) + (block.kind === 'beat' ? 2 : 0);
  return latestByPlace(blocks).sort((one, other) => rank(other) - rank(one) || other.wallTimeMs - one.wallTimeMs)[0];
}

/** `latestBlock` for the twelve slots, and for each place. Epochs count in each by themselves. */
export function latestByPlace(blocks: Iterable<MmpBlock>): MmpBlock[] {
  const owned = (block: MmpBlock): number => Number(block.kind !== 'claim');
  const byPlace = new Map<number | undefined, MmpBlock>();
  for (const block of blocks) {
    const latest = byPlace.get(block.place);
    if (!latest || (owned(block) - owned(latest) || block.epoch - latest.epoch || block.serial - latest.serial) > 0) {
      byPlace.set(block.place, block);
    }
  }
  return [...byPlace.values()];
}

/** Whether the last block of a place shows an owner that has not exported. */
export function isOccupant(latest: MmpBlock | undefined): latest is MmpBlock {
  return latest?.kind === 'beat' && !latest.isBrief;
}

/** `places` is what `readPlaces` has returned. */
export function slotsOfPlace(places: readonly Slot[], place: number): readonly Slot[] {
  return places.slice(place * SLOTS_PER_PLACE, (place + 1) * SLOTS_PER_PLACE);
}

/** A random order with the front slots last, so that the lease of a claim rests on writes that everybody sees. */
export function claimOrder(random: Random, count = SLOTS_PER_DEVICE): number[] {
  const order: number[] = [];
  for (let at = 0; at < count; at++) {
    const first = at < count - FRONT_SLOTS ? 0 : count - FRONT_SLOTS;
    const slot = (at + FRONT_SLOTS) % count;
    const swap = first + random.below(at - first + 1);
    order.push(order[swap] ?? slot);
    order[swap] = slot;
  }
  return order;
}

/** The copy that speaks for a device. A pool's label outranks a spare's, so a half-written spare counts as taken. */
export function newestLabel(copies: readonly (Label | undefined)[]): Label | undefined {
  let newest: Label | undefined;
  for (const copy of copies) {
    if (!newest || (copy?.config && (!newest.config || compareVersions(copy.config, newest.config) > 0))) newest = copy;
  }
  return newest;
}

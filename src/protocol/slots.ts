// What a device's MMP blocks say at a glance.
import { compareVersions } from './config.ts';
import { FRONT_SLOTS, type Label, type MmpBlock, type Random, type Slot, SLOTS_PER_DEVICE } from './ports.ts';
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
  for (const { slots } of devices) {
    const block = latestBlock(blocksOf(slots));
    if (block) latest.push(block);
  }
  return latestBlock(latest);
}

/** The last block of the latest owner, or failing that, of the latest claimant. */
export function latestBlock(blocks: Iterable<MmpBlock>): MmpBlock | undefined {
  const owned = (block: MmpBlock): number => Number(block.kind !== 'claim');
  let latest: MmpBlock | undefined;
  for (const block of blocks) {
    if (!latest || (owned(block) - owned(latest) || block.epoch - latest.epoch || block.serial - latest.serial) > 0) {
      latest = block;
    }
  }
  return latest;
}

/** A random order with the front slots last, so that the lease of a claim rests on writes that everybody sees. */
export function claimOrder(random: Random): number[] {
  const order: number[] = [];
  for (let at = 0; at < SLOTS_PER_DEVICE; at++) {
    const first = at < SLOTS_PER_DEVICE - FRONT_SLOTS ? 0 : SLOTS_PER_DEVICE - FRONT_SLOTS;
    const slot = (at + FRONT_SLOTS) % SLOTS_PER_DEVICE;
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

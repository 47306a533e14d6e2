// What a device's MMP blocks say at a glance.
import { type MmpBlock, type Random, type Slot, SLOTS_PER_DEVICE } from './ports.ts';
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
  const waits = blocksOf(slots).map((block) => waitMs(block.intervalMs, block.delayMs));
  return waits.length > 0 ? Math.max(...waits) : waitMs(fallbackIntervalMs, 0);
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

export function shuffledSlots(random: Random): number[] {
  const order: number[] = [];
  for (let slot = 0; slot < SLOTS_PER_DEVICE; slot++) order.splice(random.below(slot + 1), 0, slot);
  return order;
}

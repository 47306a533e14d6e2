// Reads the slots that an open id writes to.
import type { BlockFactory } from './block-factory.ts';
import type { Disk, Slot } from './ports.ts';
import { blocksOf } from './slots.ts';
import { who } from './words.ts';

export class StrangerError extends Error {}

/**
 * Another pool that takes a disk claims only the twelve slots, and then looks whether the places have changed. So the
 * owner of a place reads those slots with its own, and one of the two sees the other.
 */
export function readOwnSlots(disk: Disk, { role, pool }: BlockFactory, deadlineMs: number): Promise<readonly Slot[]> {
  if (role.place === undefined) return disk.readSlots(deadlineMs);
  return Promise.all([disk.readSlots(deadlineMs, role.place), disk.readSlots(deadlineMs)]).then(([own, twelve]) => {
    const stranger = blocksOf(twelve).find(({ kind, poolGuid }) => kind !== 'clean' && poolGuid !== pool.guid);
    if (stranger) throw new StrangerError(`${who(stranger)} has claimed it for another pool`);
    return own;
  });
}

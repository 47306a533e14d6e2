// Only clean marks show that a place is free, so a disk gets them before any owner may use it.
import { MAX_OWNERS } from '../config.ts';
import { confirmLeased } from '../heartbeat.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Ownership } from '../ownership.ts';
import { type MmpBlock, SLOTS_PER_PLACE } from '../ports.ts';

/** `latest` has the last block of each place on the other members. The marks are not to pass for later than those. */
export function formatPlaces(
  ownership: Ownership,
  device: HeldDevice,
  latest: readonly (MmpBlock | undefined)[] = [],
): Promise<void> {
  const marks = Array.from({ length: MAX_OWNERS * SLOTS_PER_PLACE }, (_, at): MmpBlock => {
    const place = Math.floor(at / SLOTS_PER_PLACE);
    const epoch = Math.max(0, (latest[place]?.epoch ?? 0) - 1);
    const mark = ownership.blockFactory.make('clean', device.guid);
    return { ...mark, place, epoch, isBrief: true, floor: undefined, covers: undefined, isRolledBack: undefined };
  });
  return write(ownership, device, marks);
}

export function erasePlaces(ownership: Ownership, device: HeldDevice): Promise<void> {
  return write(ownership, device, undefined);
}

function write(ownership: Ownership, device: HeldDevice, blocks: readonly MmpBlock[] | undefined): Promise<void> {
  return device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    await device.disk.writePlaces(blocks, ownership.labelDeadlineMs(device));
  });
}

// Only clean marks show that a place is free, so a disk gets them before any owner may use it.
import { allOf } from '../../base/concurrency.ts';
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
  const places = [...Array(MAX_OWNERS).keys()];
  const markFor = (place: number): MmpBlock => ({
    ...ownership.blockFactory.make('clean', device.guid),
    place,
    epoch: Math.max(0, (latest[place]?.epoch ?? 0) - 1),
    isBrief: true,
    floor: undefined,
    covers: undefined,
    isRolledBack: undefined,
  });
  return device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    // One write that lands late must not make a place clean, so the first slot of each gets a write of its own.
    const others = places.flatMap((place) => [
      undefined,
      ...Array.from({ length: SLOTS_PER_PLACE - 1 }, () => markFor(place)),
    ]);
    await device.disk.writePlaces(others, ownership.labelDeadlineMs(device));
    await allOf(places.map((place) => device.disk.writeSlot(0, markFor(place), ownership.labelDeadlineMs(device))));
  });
}

export function erasePlaces(ownership: Ownership, device: HeldDevice): Promise<void> {
  return device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    await device.disk.writePlaces([], ownership.labelDeadlineMs(device));
  });
}

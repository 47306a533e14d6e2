// Wipes the labels of one disk, after an activity check. It makes no claim, since nothing is to be owned afterwards.
import { MmpError } from '../../errors.ts';
import { checkActivity, type Patience } from '../activity-check.ts';
import { type Admission, aimAtAll } from '../enlist.ts';
import { type Disk, type Label, LABELS_PER_DEVICE, SLOTS_PER_LABEL, type World } from '../ports.ts';
import { blocksOf } from '../slots.ts';
import { IO_TIMEOUT_MS } from '../timing.ts';
import { Watch } from '../watch.ts';
import { refusal } from './edits.ts';

/** Returns the label that was there. */
export async function clearLabel(
  world: World,
  disk: Disk,
  admit: Admission,
  patience: Patience = {},
): Promise<Label | undefined> {
  const { clock } = world;
  const watch = new Watch(clock, new Map([[disk.path, disk]]));
  const sighting = (await checkActivity(world, watch, aimAtAll(watch), patience)).devices.get(disk.path);
  if (!sighting || (!sighting.label && blocksOf(sighting.slots).length === 0)) throw refusal('it has no MMP label.');
  if (watch.relabelled) throw taken();
  admit(disk.path, disk, sighting);

  // An end of the disk that shows nothing of ours has been overwritten, and what is there now is somebody's data.
  const copies = await disk.readLabels(clock.nowMs() + IO_TIMEOUT_MS);
  const endOf = (copy: number): number => Math.floor((2 * copy) / LABELS_PER_DEVICE);
  const ownEnds = new Set([
    ...copies.flatMap((label, copy) => (label ? endOf(copy) : [])),
    ...sighting.slots.flatMap(({ kind }, slot) => (kind === 'valid' ? endOf(slot / SLOTS_PER_LABEL) : [])),
  ]);

  // The slots go last, so that a claim which begins meanwhile shows. So do the front copies, which locate the others.
  for (const withSlots of [false, true]) {
    for (let copy = LABELS_PER_DEVICE - 1; copy >= 0; copy--) {
      if (!ownEnds.has(endOf(copy))) continue;
      const slots = await disk.readSlots(clock.nowMs() + IO_TIMEOUT_MS);
      if (slots.some((slot, at) => slot.kind === 'valid' && slot.fingerprint !== sighting.slots[at]?.fingerprint)) {
        throw taken();
      }
      await disk.eraseLabel(copy, withSlots, clock.nowMs() + IO_TIMEOUT_MS);
    }
  }
  return sighting.label;
}

function taken(): MmpError {
  return new MmpError('busy', 'another node has just taken the disk.');
}

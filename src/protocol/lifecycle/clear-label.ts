// Wipes the labels of one disk, after an activity check. It makes no claim, since nothing is to be owned afterwards.
import { MmpError, refusal } from '../../base/errors.ts';
import { havePlacesChanged } from '../acquire.ts';
import { checkActivity, type Patience, type Quiet } from '../activity-check.ts';
import { type Admission, aimAtAll } from '../claim-new-disks.ts';
import { type Disk, type Label, LABELS_PER_DEVICE, SLOTS_PER_DEVICE, SLOTS_PER_LABEL, type World } from '../ports.ts';
import { blocksOf } from '../slots.ts';
import { IO_TIMEOUT_MS } from '../timing.ts';
import { type Observation, Watch } from '../watch.ts';

/** A disk that has passed the activity check and its admission. */
export interface FreeDisk {
  readonly disk: Disk;
  readonly observation: Observation;
  readonly watch: Watch;
  readonly quiet: Quiet;
}

export interface ClearOptions extends Patience {
  /** Removes what else a dead owner has left, while the labels still say whose it is. Rejects to keep them. */
  readonly beforeErasing?: (free: FreeDisk) => Promise<void>;
}

/** Returns the label that was there. */
export async function clearLabel(
  world: World,
  disk: Disk,
  admit: Admission,
  { beforeErasing, ...patience }: ClearOptions = {},
): Promise<Label | undefined> {
  const { clock } = world;
  const watch = new Watch(clock, new Map([[disk.path, disk]]));
  const quiet = await checkActivity(world, watch, aimAtAll(watch), patience);
  const observation = quiet.devices.get(disk.path);
  if (!observation || (!observation.label && blocksOf(observation.slots).length === 0))
    throw refusal('it has no MMP label.');
  if (watch.relabelled) throw taken();
  admit(disk.path, disk, observation);
  if (beforeErasing) await beforeErasing({ disk, observation, watch, quiet });

  // An end of the disk that shows nothing of ours has been overwritten, and what is there now is somebody's data.
  const copies = await disk.readLabels(clock.nowMs() + IO_TIMEOUT_MS);
  const endOf = (copy: number): number => Math.floor((2 * copy) / LABELS_PER_DEVICE);
  const ownEnds = new Set([
    ...copies.flatMap((label, copy) => (label ? endOf(copy) : [])),
    ...observation.slots.flatMap(({ kind }, slot) =>
      kind === 'valid' ? endOf(slot < SLOTS_PER_DEVICE ? slot / SLOTS_PER_LABEL : 0) : [],
    ),
  ]);
  let hasPlaces = true;

  // The slots go last, so that a claim which begins meanwhile shows. So do the front copies, which locate the others.
  for (const withSlots of [false, true]) {
    for (let copy = LABELS_PER_DEVICE - 1; copy >= 0; copy--) {
      if (!ownEnds.has(endOf(copy))) continue;
      const slots = await disk.readSlots(clock.nowMs() + IO_TIMEOUT_MS);
      if (slots.some((slot, at) => slot.kind === 'valid' && slot.fingerprint !== observation.slots[at]?.fingerprint)) {
        throw taken();
      }
      if (hasPlaces && (await havePlacesChanged(watch, quiet))) throw taken();
      await disk.eraseLabel(copy, withSlots, clock.nowMs() + IO_TIMEOUT_MS);
      hasPlaces &&= copy > 1;
    }
  }
  return observation.label;
}

function taken(): MmpError {
  return new MmpError('busy', 'another node has just taken the disk.');
}

// Whether this node itself is using a disk.
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../base/errors.ts';
import { type Helper, type HelperDevice, ioDeadlineMs } from '../linux/helper.ts';
import { mounts } from '../linux/mounts.ts';
import * as tree from '../linux/sysfs.ts';
import { footprintOf, footprintOfDevice, overlap } from './footprint.ts';

const ATTEMPTS = 3;

/** By the kernel's word, which covers a disk's partitions, a partition's disk, and every mount namespace. */
export async function isHeld(helper: Helper, path: string): Promise<boolean> {
  // Another such check, or udev, holds a device for a moment too.
  for (let attempt = 1; await helper.isHeld(path, ioDeadlineMs()); attempt++) {
    if (attempt === ATTEMPTS) return true;
    await sleep(10 + 40 * Math.random());
  }
  return false;
}

/** Also through a loop device, which is how an image is mounted. */
export async function isHeldUnderAnyName(helper: Helper, path: string): Promise<boolean> {
  if (await isHeld(helper, path)) return true;
  const device = await helper.open(path, { writable: false }, ioDeadlineMs());
  try {
    return (await new Loops().heldOver(helper, device)) !== undefined;
  } finally {
    void device.close();
  }
}

/** Misses some users that `isHeld` finds, but cannot make somebody's mount fail by holding the device for a moment. */
export function isVisiblyHeld(device: HelperDevice): boolean {
  const block = tree.blockOf(device);
  return block !== undefined && hasVisibleUser(block, () => true);
}

/** The same, where a gate of ours is no user. `block` is the device's folder in sysfs. */
export function isVisiblyHeldPastGate(block: string): boolean {
  return hasVisibleUser(block, (holder) => !tree.isGate(holder));
}

function hasVisibleUser(block: string, counts: (holder: string) => boolean): boolean {
  const mounted = new Set(mounts().map(({ number }) => number));
  const isUser = (holder: string): boolean =>
    !tree.partitionOf(holder) && holder !== tree.multipathOver(block) && counts(holder);
  return [block, ...tree.partitionsOf(block).values()].some(
    (each) => mounted.has(tree.attribute(each, 'dev') ?? '') || tree.holdersOf(each).some(isUser),
  );
}

/** The loop devices of this node. The kernel does not count the use of one as a use of what it shows. */
export class Loops {
  private readonly footprints = tree
    .wholeDisks()
    .filter(tree.backingOf)
    .flatMap((loop) => {
      // A whole disk counts as held when any partition is, even one that lies elsewhere.
      const partitions = [...tree.partitionsOf(loop).values()];
      return partitions.length > 0 ? partitions : [loop];
    })
    .map((block) => ({ block, ...footprintOf(block) }));

  /** A loop device that is in use and shows some of the same bytes. */
  async heldOver(helper: Helper, device: HelperDevice): Promise<string | undefined> {
    const own = tree.blockOf(device);
    const footprint = await footprintOfDevice(device);
    for (const other of this.footprints) {
      if (other.block === own || !overlap(footprint, other)) continue;
      const path = tree.devicePathOf(other.block);
      try {
        if (await isHeld(helper, path)) return path;
      } catch (error) {
        if (codeOf(error) !== 'ENXIO' && codeOf(error) !== 'ENOENT') throw error;
      }
    }
    return undefined;
  }
}

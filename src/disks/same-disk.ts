// Two devices with one label are either two paths to one disk, or a disk and its copy. At rest their bytes cannot
// tell which, so only the kernel's word counts: a multipath map, a world-wide name, or the image behind a loop device.
import { realpathSync } from 'node:fs';
import { refusal } from '../base/errors.ts';
import type { HelperDevice } from '../linux/helper.ts';
import * as tree from '../linux/sysfs.ts';
import type { Scanned } from './scan.ts';

export type DevicePath = Pick<Scanned, 'path' | 'block'>;

/** Names that are unique by a standard. Serial numbers are not: cloned virtual disks and cheap bridges repeat them. */
export const WORLD_WIDE = /^(naa|eui|uuid|nvme)\./;

/** The path to use, of different devices that all claim to be one member. Throws if they may be different disks. */
export function choosePath(claimants: readonly [Scanned, ...Scanned[]]): Scanned {
  const [first, ...others] = claimants.toSorted((a, b) => (a.path < b.path ? -1 : 1)) as [Scanned, ...Scanned[]];
  const rival = others.find((other) => diskKey(other) !== diskKey(first));
  if (rival) {
    throw refusal(
      `${first.path} and ${rival.path} both claim to be the same member, and nothing shows that they are one disk. ` +
        'mmpctl reguid, with --name and -d for the copy alone, makes a copy a pool of its own. Or name only the right one.',
    );
  }
  const rank = ({ block }: Scanned): number => (!block ? 2 : multipathFor(block) ? 1 : 0);
  const best = others.reduce((a, b) => (rank(b) < rank(a) ? b : a), first);
  return { ...best, path: preferredPath(best) };
}

export function pathOf(device: HelperDevice): DevicePath {
  return { path: device.path, block: tree.blockOf(device) };
}

/** One path of a multipath device stands for that device. */
export function preferredPath({ path, block }: DevicePath): string {
  const multipath = block && multipathFor(block);
  return multipath ? tree.devicePathOf(multipath) : path;
}

/** Equal for all paths that are known to lead to one disk. */
export function diskKey({ path, block }: DevicePath): string {
  if (block) return blockKey(block);
  try {
    return realpathSync.native(path);
  } catch {
    // An image that is open may have lost its name.
    return path;
  }
}

function blockKey(block: string): string {
  const partition = tree.partitionOf(block);
  if (partition) return `${blockKey(partition.disk)}#${partition.number}`;
  const disk = tree.multipathOver(block) ?? block;
  const backing = tree.backingOf(disk);
  if (backing && !backing.path.endsWith(' (deleted)')) {
    return `${backing.block ? blockKey(backing.block) : backing.path}${backing.offset ? `@${backing.offset}` : ''}`;
  }
  const name = tree.worldWideName(disk) ?? '';
  return WORLD_WIDE.test(name) ? name : disk;
}

function multipathFor(block: string): string | undefined {
  const partition = tree.partitionOf(block);
  if (!partition) return tree.multipathOver(block);
  const multipath = tree.multipathOver(partition.disk);
  return multipath && tree.partitionsOf(multipath).get(partition.number);
}

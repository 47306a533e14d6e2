// Two devices with one label are either two paths to one disk, or a disk and its copy.
import { MmpError } from '../errors.ts';
import type { Scanned } from './scan.ts';

/** The path to use, of different devices that all claim to be one member. Throws if they may be different disks. */
export function choosePath(claimants: readonly [Scanned, ...Scanned[]]): Scanned {
  const [first, second] = claimants;
  if (!second) return first;
  throw new MmpError(
    'failed',
    `${first.path} and ${second.path} both claim to be the same member, and one may be a copy. Name only the right one.`,
  );
}

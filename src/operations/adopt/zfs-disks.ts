// Finds the ZFS vdevs on the disks that were named, each with the partition 9 that could take its labels.
import { messageOf } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { expandSpecs, isNoDisk, RESERVED_PARTITION } from '../../disks/scan.ts';
import type { Partition } from '../../format/foreign/partitions.ts';
import type { ZfsConfig } from '../../format/foreign/zfs-config.ts';
import { MIN_DEVICE_BYTES } from '../../format/geometry.ts';
import * as tree from '../../linux/sysfs.ts';
import { hardwareKey } from '../../probe/data-keys.ts';
import type { Region, Regions } from '../../disks/region.ts';
import { readZfsLabels } from '../../probe/zfs-trace.ts';

/** OpenZFS makes it 8 MiB, or 64 MiB on a disk with 4K sectors. A larger one is somebody's own. */
const MAX_RESERVED_BYTES = 64 * 1024 * 1024;

export type Place =
  | { readonly kind: 'ready'; readonly labelPath: string; readonly dataPath: string }
  /** `unfit`: it has no partition 9 that will do. `unreachable`: this node has no devices for its partitions. */
  | { readonly kind: 'unfit' | 'unreachable'; readonly problem: string; readonly dataPath: string };

export interface ZfsDisk {
  readonly name: string;
  readonly config: ZfsConfig;
  readonly guidSums: readonly bigint[];
  readonly place: Place;
}

export interface ZfsDisks {
  readonly disks: readonly ZfsDisk[];
  /** The partition 9 of every disk, also of one that ZFS has let go of. */
  readonly reserved: readonly string[];
  /** What could not be read, as "path: cause". */
  readonly problems: readonly string[];
}

export async function findZfsDisks(regions: Regions, specs: readonly string[]): Promise<ZfsDisks> {
  const { paths, unmatched } = await expandSpecs(specs);
  const problems = unmatched.map((spec) => `${printable(spec)}: nothing matches`);
  const orNone = <T>(path: string, work: Promise<T[]>): Promise<T[]> =>
    work.catch((error) => {
      if (paths.get(path) !== false || !isNoDisk(error)) problems.push(`${printable(path)}: ${messageOf(error)}`);
      return [];
    });
  const opened = await Promise.all([...paths.keys()].map((path) => orNone(path, wholeDiskAt(regions, path))));
  // One disk may have been named through several partitions or paths, or as an image and its loop device.
  const byKey = new Map<string, Region>();
  for (const [key, region] of opened.flat()) if (byKey.get(key)?.device.kind !== 'block') byKey.set(key, region);
  const found = await Promise.all([...byKey.values()].map((disk) => orNone(disk.device.path, vdevsOn(disk))));
  const reserved = [...byKey.values()].flatMap(({ device }) => {
    const disk = tree.blockOf(device);
    const partition = disk && tree.partitionsOf(disk).get(RESERVED_PARTITION);
    return partition ? tree.devicePathOf(partition) : [];
  });
  return { disks: found.flat(), reserved, problems };
}

async function wholeDiskAt(regions: Regions, path: string): Promise<[string, Region][]> {
  const named = await regions.open(path);
  const block = tree.blockOf(named.device);
  if (block && tree.isGate(block)) return [];
  const disk = block && tree.wholeDiskOf(block);
  const region = disk && disk !== block ? await regions.open(tree.devicePathOf(disk)) : named;
  return [[(await hardwareKey(disk, path)) ?? region.device.identity, region]];
}

async function vdevsOn(disk: Region): Promise<ZfsDisk[]> {
  const { table, parts } = await disk.split();
  const vdevs: ZfsDisk[] = [];
  for (const region of [disk, ...parts]) {
    if (region.readableBytes < MIN_DEVICE_BYTES) continue;
    const { config, uberblocks, fingerprints } = await readZfsLabels(region);
    if (!fingerprints.some(Boolean)) throw new Error('its labels cannot be read');
    if (!config) continue;
    const place = placeOf(region, table?.partitions ?? []);
    vdevs.push({ name: region.name, config, guidSums: uberblocks.map(({ guidSum }) => guidSum), place });
  }
  return vdevs;
}

function placeOf({ device, partition }: Region, partitions: readonly Partition[]): Place {
  const disk = tree.blockOf(device);
  const blocks = disk ? tree.partitionsOf(disk) : new Map<number, string>();
  // A node that has not read the table since it changed would write somewhere else.
  const pathOf = ({ number, offset, length }: Partition): string | undefined => {
    const block = blocks.get(number);
    if (!block || tree.bytesOf(block, 'size') !== length) return undefined;
    const hasMoved = tree.attribute(block, 'start') && tree.bytesOf(block, 'start') !== offset;
    return hasMoved ? undefined : tree.devicePathOf(block);
  };
  const path = printable(device.path);
  const dataPath = (partition && pathOf(partition)) ?? device.path;
  const unfit = (problem: string): Place => ({ kind: 'unfit', problem, dataPath });

  const reserved = partitions.find(({ number }) => number === RESERVED_PARTITION);
  if (!partition || !reserved) return unfit(`${path} has no partition 9`);
  if (partition.number !== 1) return unfit(`${path} was not given to ZFS as a whole disk`);
  if (reserved.length < MIN_DEVICE_BYTES || reserved.length > MAX_RESERVED_BYTES) {
    return unfit(`partition 9 of ${path} has ${reserved.length} bytes, and it must have from 2 to 64 MiB`);
  }
  const overlaps = (other: Partition): boolean =>
    other !== reserved &&
    other.offset < reserved.offset + reserved.length &&
    reserved.offset < other.offset + other.length;
  if (partitions.some(overlaps)) return unfit(`partition 9 of ${path} overlaps another partition`);

  const labelPath = pathOf(reserved);
  if (labelPath && pathOf(partition)) return { kind: 'ready', labelPath, dataPath };
  const problem = disk
    ? `this node does not have the partitions of ${path} as its table gives them. Read them in with partx or partprobe`
    : `${path} is an image file. Attach it with losetup --partscan, and name the loop device`;
  return { kind: 'unreachable', problem, dataPath };
}

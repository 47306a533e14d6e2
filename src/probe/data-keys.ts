// The names by which a device can be known again on another node, or after a rename. None is a path.
import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { WORLD_WIDE } from '../disks/same-disk.ts';
import { decodeExt4Superblock, EXT4_RECORD_BYTES, EXT4_SUPERBLOCK_OFFSET } from '../format/foreign/ext4.ts';
import { decodeZfsConfig } from '../format/foreign/zfs-config.ts';
import { packedZfsConfig } from '../format/foreign/zfs-label.ts';
import { HEADER_OFFSET, RING_OFFSET } from '../format/geometry.ts';
import { decodeHeader } from '../format/label.ts';
import { FormatError, sha256 } from '../format/sector.ts';
import { signatureBytesIn } from '../format/signature.ts';
import * as tree from '../linux/sysfs.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import type { Region, Regions } from '../disks/region.ts';
import { readSignature } from '../disks/signature.ts';

/**
 * `disk`: the WWID or serial number. `file`: the inode of an image, also behind loop devices. Each includes the
 * partition's number. `part`: the UUID in the partition table. `content`: the UUID of what is on it.
 */
export const KEY_KINDS = ['disk', 'file', 'part', 'content'] as const;
export type Keys = Partial<Record<(typeof KEY_KINDS)[number], string>>;

/** Keys are hashed, so that those of 1,024 members fit in a label, and so that no text from a disk is among them. */
export function keyOf(name: string): string {
  return sha256(Buffer.from(name.toLowerCase())).toString('hex', 0, 6);
}

export function formatKeys(keys: Keys): string {
  return KEY_KINDS.flatMap((kind) => (keys[kind] ? `${kind}:${keys[kind]}` : [])).join(',');
}

/** Passes over kinds that a later release may add. */
export function parseKeys(dataId: string): Keys {
  const pairs = new Map(dataId.split(',').map((pair) => pair.split(':') as [string, string | undefined]));
  return Object.fromEntries(KEY_KINDS.flatMap((kind) => (pairs.get(kind) ? [[kind, pairs.get(kind)]] : [])));
}

export async function readKeys(regions: Regions, region: Region, withContent = true): Promise<Keys> {
  const block = tree.blockOf(region.device);
  const [part, content] = await Promise.all([
    block && partitionUuid(regions, block),
    withContent ? contentUuid(region) : undefined,
  ]);
  return {
    disk: block && wwidKey(block),
    file: await fileKey(block, region.device.path),
    part: part && keyOf(part),
    content: content && keyOf(content),
  };
}

/** Stays the same when a disk returns as a new device. Undefined for a disk that has no name. */
export async function hardwareKey(block: string | undefined, path: string): Promise<string | undefined> {
  return (block && wwidKey(block)) ?? fileKey(block, path);
}

/** Whether a copy of the device is sure to have another `hardwareKey`. One of a disk with only a serial number is not. */
export function isUniquelyNamed(block: string): boolean {
  const { base, image } = descend(block);
  const name = (base && tree.worldWideName(base)) ?? '';
  // The kernel makes such a name from the serial number, for a namespace that has no other.
  return image !== undefined || (WORLD_WIDE.test(name) && !name.startsWith('nvme.'));
}

export function wwidKey(block: string): string | undefined {
  const { base, suffix } = descend(block);
  const name = base && tree.worldWideName(base);
  return name && keyOf(name + suffix);
}

/** Of a block device, or else of the image at `path`. */
export async function fileKey(block: string | undefined, path: string): Promise<string | undefined> {
  const { image, suffix } = block ? descend(block) : { image: path, suffix: '' };
  if (!image) return undefined;
  const gone = sleep(IO_TIMEOUT_MS, undefined, { ref: false });
  const status = await Promise.race([stat(image, { bigint: true }).catch(() => undefined), gone]);
  // Inode numbers are reused, and repeat from one file system to the next. With the time of birth they do not.
  return status?.isFile() ? keyOf(`${status.ino}.${status.birthtimeNs}${suffix}`) : undefined;
}

/** Down through partitions and loop devices, to a disk or an image. `suffix` records the way. */
function descend(block: string): { base?: string; image?: string; suffix: string } {
  const partition = tree.partitionOf(block);
  const backing = tree.backingOf(block);
  const step = partition ? `#${partition.number}` : backing?.offset ? `@${backing.offset}` : '';
  const next = partition?.disk ?? backing?.block;
  const below = next ? descend(next) : { ...(backing ? { image: backing.path } : { base: block }), suffix: '' };
  return { ...below, suffix: below.suffix + step };
}

async function partitionUuid(regions: Regions, block: string): Promise<string | undefined> {
  const partition = tree.partitionOf(block);
  if (!partition) return undefined;
  const { table } = await (await regions.open(tree.devicePathOf(partition.disk))).split();
  return table?.partitions.find(({ number }) => number === partition.number)?.uuid;
}

/** The same as blkid's, which is spared for ZFS, ext4 and our own labels: a pool may have hundreds of each. */
async function contentUuid(region: Region): Promise<string | undefined> {
  if (region.readableBytes < RING_OFFSET) return undefined;
  const start = await region.read(0, RING_OFFSET);
  try {
    const packed = packedZfsConfig(start, 0);
    if (packed) return decodeZfsConfig(packed).guid;
    const record = start.subarray(EXT4_SUPERBLOCK_OFFSET, EXT4_SUPERBLOCK_OFFSET + EXT4_RECORD_BYTES);
    const uuid = decodeExt4Superblock(record, region.sizeBytes)?.uuid;
    if (uuid) return /[1-9a-f]/.test(uuid) ? uuid : undefined;
    const blankStart = start.subarray(signatureBytesIn(start), HEADER_OFFSET).every((byte) => byte === 0);
    if (blankStart && decodeHeader(start.subarray(HEADER_OFFSET), HEADER_OFFSET)) return undefined;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
  }
  return (await readSignature(region))?.uuid;
}

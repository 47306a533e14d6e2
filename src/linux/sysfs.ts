// How this node's block devices hang together, from sysfs. It touches no disk. A device is its folder there.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { unlessGone } from './files.ts';
import type { HelperDevice } from './helper.ts';

/** Undefined for an image file. */
export function blockOf({ kind, identity }: HelperDevice): string | undefined {
  return kind === 'block' ? blockNumbered(deviceNumber(BigInt(identity.split(':')[1] ?? 0))) : undefined;
}

/** Undefined for an image file, and for a path that leads nowhere. */
export async function blockBehind(path: string): Promise<string | undefined> {
  const status = await stat(path, { bigint: true }).catch(() => undefined);
  return status?.isBlockDevice() ? blockNumbered(deviceNumber(status.rdev)) : undefined;
}

export function blockNumbered(number: string): string | undefined {
  return follow(`/sys/dev/block/${number}`);
}

/** `path` is the kernel's own name for the device, as /dev/loop3. */
export function sysfsFolder(path: string): string {
  return `/sys/class/block/${path.slice('/dev/'.length).replaceAll('/', '!')}`;
}

/** MAJOR:MINOR. */
export function deviceNumber(rdev: bigint): string {
  return `${((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & ~0xfffn)}:${(rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n)}`;
}

/** The kernel's own name for a device, whichever link or alias led to it. */
export function kernelPath(rdev: bigint): string | undefined {
  const block = blockNumbered(deviceNumber(rdev));
  return block && nodeOf(block);
}

/** The kernel's own name for a character device, as `watchdog0`. */
export function characterDeviceName(number: string): string {
  return basename(follow(`/sys/dev/char/${number}`) ?? '');
}

export function hasModule(name: string): boolean {
  return existsSync(`/sys/module/${name}`);
}

export function hasDeviceMapper(): boolean {
  return existsSync('/sys/class/misc/device-mapper');
}

export function loopDevices(): string[] {
  return readdirSync('/sys/block').flatMap((name) => (name.startsWith('loop') ? `/sys/block/${name}` : []));
}

export function mappings(): string[] {
  return list('/sys/block').flatMap((name) => (name.startsWith('dm-') ? `/sys/block/${name}` : []));
}

export function wholeDisks(): string[] {
  return linked('/sys/block');
}

export function devicePathOf(block: string): string {
  const mapped = `/dev/mapper/${attribute(block, 'dm/name')}`;
  return existsSync(mapped) ? mapped : nodeOf(block);
}

/** Partitions of a multipath device are device-mapper devices on top of it. */
export function partitionOf(block: string): { disk: string; number: number } | undefined {
  const number = attribute(block, 'partition');
  if (number) return { disk: dirname(block), number: Number(number) };
  const mapped = /^part(\d+)-/.exec(attribute(block, 'dm/uuid') ?? '')?.[1];
  const [disk] = mapped ? slavesOf(block) : [];
  return disk ? { disk, number: Number(mapped) } : undefined;
}

export function partitionsOf(disk: string): Map<number, string> {
  const entries = [...partitionsInside(disk), ...holdersOf(disk)].flatMap((block): [number, string][] => {
    const partition = partitionOf(block);
    return partition?.disk === disk ? [[partition.number, block]] : [];
  });
  return new Map(entries);
}

/** The paths of a device and of the partitions that the kernel has found on it. */
export function withPartitions(path: string): string[] {
  return [path, ...partitionsInside(sysfsFolder(path)).map(nodeOf)];
}

/** The same, and of the disk that it is a partition of. */
export function overlappingPaths(path: string): string[] {
  const disk = partitionOf(follow(sysfsFolder(path)) ?? sysfsFolder(path))?.disk;
  return [...withPartitions(path), ...(disk ? [nodeOf(disk)] : [])];
}

/** MAJOR:MINOR of the devices that a mapping or an array lies on. */
export function numbersBelow(block: string): string[] {
  return list(join(block, 'slaves')).flatMap((name) => attribute(block, `slaves/${name}/dev`) ?? []);
}

export function slavesOf(block: string): string[] {
  return linked(join(block, 'slaves'));
}

export function holdersOf(block: string): string[] {
  return linked(join(block, 'holders'));
}

/** The multipath device of which this disk is one path. */
export function multipathOver(disk: string): string | undefined {
  return holdersOf(disk).find(isMultipath);
}

/** The disk that this is, or is a partition of. Of one with several paths, the multipath device. */
export function wholeDiskOf(block: string): string {
  const disk = partitionOf(block)?.disk ?? block;
  return multipathOver(disk) ?? disk;
}

/** Whether this is a gate of ours, which shows the same content as the disk behind it. */
export function isGate(block: string): boolean {
  const uuid = attribute(block, 'dm/uuid');
  // Those of release 0.1 have no UUID.
  return uuid ? uuid.startsWith('MMP-') : /^mmp-.+-\d+-[0-9a-f]{8}$/.test(attribute(block, 'dm/name') ?? '');
}

/** A name that every node has for this whole disk, whatever its paths. */
export function worldWideName(disk: string): string | undefined {
  if (isMultipath(disk)) return slavesOf(disk).map(worldWideName).find(Boolean);
  const mapped = attribute(disk, 'dm/uuid');
  if (mapped?.startsWith('LVM-')) return mapped;
  return ['device/wwid', 'wwid', 'serial', 'md/uuid'].map((name) => attribute(disk, name)).find(Boolean);
}

/** What a loop device shows, and from which byte on. */
export function backingOf(block: string): { path: string; block?: string; offset: number } | undefined {
  const path = attribute(block, 'loop/backing_file');
  if (!path) return undefined;
  const below = dirname(path) === '/dev' ? follow(sysfsFolder(path)) : undefined;
  return { path, block: below, offset: Number(attribute(block, 'loop/offset') ?? 0) };
}

/** `start` or `size`, which sysfs gives in units of 512 bytes. */
export function bytesOf(block: string, name: 'start' | 'size'): number {
  return 512 * Number(attribute(block, name) ?? 0);
}

/** `block` is a folder in sysfs. For a path in /dev, `sysfsFolder` gives it. */
export function attribute(block: string, name: string): string | undefined {
  // Not with join, which would resolve `..` before the kernel has followed the link.
  return unlessGone(() => readFileSync(`${block}/${name}`, 'utf8').trim()) || undefined;
}

export interface WriteCounts {
  readonly writtenBytes: number;
  readonly writesInFlight: number;
}

/** `path` is as for `sysfsFolder`. */
export function writeCountsOf(path: string): WriteCounts | undefined {
  const fields = attribute(sysfsFolder(path), 'stat')?.split(/\s+/).map(Number);
  if (!fields) return undefined;
  const [sectors = 0, , inFlight = 0] = fields.slice(6);
  const [, writes = '0'] = (inFlight > 0 && attribute(sysfsFolder(path), 'inflight')?.split(/\s+/)) || [];
  return { writtenBytes: sectors * 512, writesInFlight: Number(writes) };
}

export function nodeOf(block: string): string {
  return `/dev/${basename(block).replaceAll('!', '/')}`;
}

function partitionsInside(disk: string): string[] {
  return list(disk).flatMap((name) => (name.startsWith(basename(disk)) ? join(disk, name) : []));
}

export function isMultipath(block: string): boolean {
  return attribute(block, 'dm/uuid')?.startsWith('mpath-') ?? false;
}

function linked(folder: string): string[] {
  return list(folder).flatMap((name) => follow(join(folder, name)) ?? []);
}

function list(folder: string): string[] {
  return unlessGone(() => readdirSync(folder)) ?? [];
}

function follow(link: string): string | undefined {
  return unlessGone(() => realpathSync.native(link));
}

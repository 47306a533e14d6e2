// How this node's block devices hang together, from sysfs. It touches no disk. A device is its folder there.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { HelperDevice } from '../devices/helper.ts';

/** Undefined for an image file. */
export function blockOf({ kind, identity }: HelperDevice): string | undefined {
  if (kind !== 'block') return undefined;
  const number = BigInt(identity.split(':')[1] ?? 0);
  const major = ((number >> 8n) & 0xfffn) | ((number >> 32n) & ~0xfffn);
  const minor = (number & 0xffn) | ((number >> 12n) & 0xffffff00n);
  return follow(`/sys/dev/block/${major}:${minor}`);
}

export function wholeDisks(): string[] {
  return linked('/sys/block');
}

export function devicePathOf(block: string): string {
  const mapped = `/dev/mapper/${attribute(block, 'dm/name')}`;
  return existsSync(mapped) ? mapped : `/dev/${basename(block).replaceAll('!', '/')}`;
}

/** Partitions of a multipath device are device-mapper devices on top of it. */
export function partitionOf(block: string): { disk: string; number: number } | undefined {
  const number = attribute(block, 'partition');
  if (number) return { disk: dirname(block), number: Number(number) };
  const mapped = /^part(\d+)-/.exec(attribute(block, 'dm/uuid') ?? '')?.[1];
  const [disk] = mapped ? linked(join(block, 'slaves')) : [];
  return disk ? { disk, number: Number(mapped) } : undefined;
}

export function partitionsOf(disk: string): Map<number, string> {
  const inside = list(disk).flatMap((name) => (name.startsWith(basename(disk)) ? join(disk, name) : []));
  const entries = [...inside, ...holdersOf(disk)].flatMap((block): [number, string][] => {
    const partition = partitionOf(block);
    return partition?.disk === disk ? [[partition.number, block]] : [];
  });
  return new Map(entries);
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
  return /^mmp-.+-\d+-[0-9a-f]{8}$/.test(attribute(block, 'dm/name') ?? '');
}

/** A name that every node has for this whole disk, whatever its paths. */
export function worldWideName(disk: string): string | undefined {
  if (isMultipath(disk)) return linked(join(disk, 'slaves')).map(worldWideName).find(Boolean);
  const mapped = attribute(disk, 'dm/uuid');
  if (mapped?.startsWith('LVM-')) return mapped;
  return ['device/wwid', 'wwid', 'serial', 'md/uuid'].map((name) => attribute(disk, name)).find(Boolean);
}

/** What a loop device shows, and from which byte on. */
export function backingOf(block: string): { path: string; block?: string; offset: number } | undefined {
  const path = attribute(block, 'loop/backing_file');
  if (!path) return undefined;
  const below = dirname(path) === '/dev' ? follow(`/sys/class/block/${basename(path)}`) : undefined;
  return { path, block: below, offset: Number(attribute(block, 'loop/offset') ?? 0) };
}

/** `start` or `size`, which sysfs gives in units of 512 bytes. */
export function bytesOf(block: string, name: 'start' | 'size'): number {
  return 512 * Number(attribute(block, name) ?? 0);
}

export function attribute(block: string, name: string): string | undefined {
  return unlessGone(() => readFileSync(join(block, name), 'utf8').trim()) || undefined;
}

function isMultipath(block: string): boolean {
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

/** Devices come and go, and each driver has an errno of its own for an attribute that it lacks. */
function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

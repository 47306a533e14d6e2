// What sysfs says about block devices. None of it touches a disk.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';

/** A device together with what tells it from a later one that has its number. */
export interface PinnedDevice {
  readonly path: string;
  readonly mark: string | undefined;
}

export function pin(path: string): PinnedDevice {
  // A partition's sequence number is its disk's. Kernels before 5.15 have none.
  const mark = ['diskseq', '../diskseq', 'loop/backing_file', 'dev'].map((name) => attribute(path, name)).find(Boolean);
  return { path, mark };
}

/** Only a sequence number never repeats. A later loop device can have the same backing file. */
export function isUnmistakable({ mark }: PinnedDevice): boolean {
  return /^\d+$/.test(mark ?? '');
}

export function isStillThere({ path, mark }: PinnedDevice): boolean {
  return mark !== undefined && pin(path).mark === mark;
}

/** `path` is the kernel's own name for the device, as /dev/loop3. */
export function sysfsFolder(path: string): string {
  return `/sys/class/block/${path.slice('/dev/'.length).replaceAll('/', '!')}`;
}

export function attribute(path: string, name: string): string | undefined {
  try {
    return readFileSync(`${sysfsFolder(path)}/${name}`, 'utf8').trim();
  } catch {
    // An attribute of a device that is going away fails in several ways.
    return undefined;
  }
}

/** MAJOR:MINOR. */
export function deviceNumber(rdev: bigint): string {
  return `${((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & ~0xfffn)}:${(rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n)}`;
}

/** The kernel's own name for a device, whichever link or alias led to it. */
export function kernelPath(rdev: bigint): string | undefined {
  const link = `/sys/dev/block/${deviceNumber(rdev)}`;
  return existsSync(link) ? `/dev/${basename(realpathSync(link)).replaceAll('!', '/')}` : undefined;
}

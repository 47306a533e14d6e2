import { attribute, sysfsFolder } from './sysfs.ts';

/** A device together with what tells it from a later one that has its number. */
export interface PinnedDevice {
  readonly path: string;
  readonly mark: string | undefined;
}

export function pin(path: string): PinnedDevice {
  // A partition's sequence number is its disk's. Kernels before 5.15 have none.
  const marks = ['diskseq', '../diskseq', 'loop/backing_file', 'dev'].map((name) => attribute(sysfsFolder(path), name));
  return { path, mark: marks.find(Boolean) };
}

/** Only a sequence number never repeats. A later loop device can have the same backing file. */
export function isUnmistakable({ mark }: PinnedDevice): boolean {
  return /^\d+$/.test(mark ?? '');
}

export function isStillThere({ path, mark }: PinnedDevice): boolean {
  return mark !== undefined && pin(path).mark === mark;
}

// Members that another tool has given a new format while nobody held them.
import { ioDeadlineMs } from '../linux/helper.ts';
import type { LabelledDisk } from './labelled-disk.ts';
import { Region } from './region.ts';
import { readSignature } from './signature.ts';

/**
 * For a disk with a damaged label. If another format has done that, the labels are not mended. If it has spoilt
 * heartbeats too, nothing at all is written, since only an owner that was there at the time keeps those whole.
 */
export async function heedNewFormat(disk: LabelledDisk): Promise<void> {
  // With the signature in place, blkid could only find what lay on the disk before us.
  const start = await disk.readStart(ioDeadlineMs()).catch(() => undefined);
  if (!start) return;
  const type =
    start.isSigned && !start.hasStrayBytes ? undefined : (await readSignature(new Region(disk.device)))?.type;
  const isSpoilt = type && (await disk.readSlots(ioDeadlineMs())).some((slot) => slot.kind === 'invalid');
  disk.takenBy = type;
  disk.writeRefusal = isSpoilt ? describeNewFormat(type, disk.path, 'Do without it (--missing-ok)') : undefined;
}

export function describeNewFormat(type: string, path: string, remedy: string): string {
  const erase = `wipefs --all --force --types ${type} ${path}`;
  return `${type} has overwritten its labels, and perhaps its data. ${remedy}, or if that format is a mistake, erase it with ${erase}`;
}

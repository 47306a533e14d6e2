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
  if (!start || (start.isSigned && !start.hasStrayBytes)) return;
  const { type } = (await readSignature(new Region(disk.device))) ?? {};
  disk.takenBy = type;
  if (!type || !(await disk.readSlots(ioDeadlineMs())).some((slot) => slot.kind === 'invalid')) return;
  disk.writeRefusal =
    `${type} has overwritten its labels, and perhaps its data. Do without it, or if that format is a mistake, ` +
    `erase it with wipefs --all --types ${type} ${disk.path}`;
}

// The volume group that an LVM physical volume belongs to, from its own copy of the metadata. Read only.
import type { Readable } from './partitions.ts';

const SECTOR_BYTES = 512;
const LABEL_SECTORS = 4;
const AREA_MAGIC = ' LVM2 x[5A%r0N*>';
/** A group's own settings and its disks come before its logical volumes, which can take megabytes. */
const HEAD_BYTES = 256 * 1024;

export interface VolumeGroup {
  readonly name: string;
  readonly hasSystemId: boolean;
  /** Whether lvmlockd manages it. */
  readonly isLocked: boolean;
  /** How many physical volumes it has. */
  readonly volumes: number;
}

/** Undefined for a physical volume that is in no group, keeps no metadata, or is damaged. */
export async function readVolumeGroup(device: Readable): Promise<VolumeGroup | undefined> {
  const start = await device.read(0, LABEL_SECTORS * SECTOR_BYTES);
  const sectors = Array.from({ length: LABEL_SECTORS }, (_, at) =>
    start.subarray(at * SECTOR_BYTES, (at + 1) * SECTOR_BYTES),
  );
  const label = sectors.find((sector) => sector.toString('latin1', 0, 8) === 'LABELONE');
  const area = label && firstMetadataArea(label);
  if (area === undefined || area + SECTOR_BYTES > device.sizeBytes) return undefined;

  const header = await device.read(area, SECTOR_BYTES);
  if (header.toString('latin1', 4, 20) !== AREA_MAGIC) return undefined;
  const [areaBytes = 0, offset = 0, length = 0] = [32, 40, 48].map((at) => Number(header.readBigUInt64LE(at)));
  if (length === 0 || offset >= areaBytes || area + areaBytes > device.sizeBytes) return undefined;
  // The area is a ring, which goes on behind its header.
  const wanted = Math.min(length, HEAD_BYTES, areaBytes - SECTOR_BYTES);
  if (wanted <= 0) return undefined;
  const first = await device.read(area + offset, Math.min(wanted, areaBytes - offset));
  const rest = first.length < wanted ? [await device.read(area + SECTOR_BYTES, wanted - first.length)] : [];
  const text = Buffer.concat([first, ...rest]).toString('latin1');
  const [settings = ''] = text.split('physical_volumes');
  const [, name] = /^([\w+.][\w+.-]*) \{/.exec(settings) ?? [];
  if (name === undefined) return undefined;
  return {
    name,
    hasSystemId: /^\s*system_id = "[^"]/m.test(settings),
    isLocked: /^\s*lock_type = "(dlm|sanlock)"/m.test(settings),
    volumes: text.match(/^\s*pe_start = /gm)?.length ?? 0,
  };
}

/** After the volume's UUID and size come its data areas, and then its metadata areas. Each list ends with a zero. */
function firstMetadataArea(label: Buffer): number | undefined {
  const offsets: number[] = [];
  for (let at = label.readUInt32LE(20) + 40; at + 16 <= label.length; at += 16) {
    offsets.push(Number(label.readBigUInt64LE(at)));
  }
  const end = offsets.indexOf(0);
  return (end >= 0 && offsets[end + 1]) || undefined;
}

// GPT and MBR partition tables. The kernel's view will not do: an image file has none, and a node's may be stale.
import { FormatError } from '../sector.ts';
import { crc32 } from './crc.ts';

export interface Partition {
  readonly number: number;
  readonly offset: number;
  readonly length: number;
  /** As in /dev/disk/by-partuuid. Absent on an MBR disk without a signature. */
  readonly uuid?: string;
  /** A GUID, or two hex digits. */
  readonly type: string;
}

export interface PartitionTable {
  readonly kind: 'gpt' | 'dos';
  /** Cut off at the end of the device. */
  readonly partitions: readonly Partition[];
}

export interface Readable {
  readonly sizeBytes: number;
  readonly sectorBytes: number;
  read(offset: number, length: number): Promise<Buffer>;
}

/** Linux's own limit. */
const MAX_PARTITIONS = 256;
const MAX_TABLE_BYTES = 512 * 1024;
export const GPT = {
  headerBytes: 12,
  crc: 16,
  tableLba: 72,
  count: 80,
  entryBytes: 84,
  tableCrc: 88,
  end: 92,
} as const;
export const MBR = { signature: 440, entries: 446, magic: 510 } as const;
export const MBR_PRIMARIES = 4;
const MBR_PROTECTIVE = 0xee;
const MBR_EXTENDED = [0x05, 0x0f, 0x85];

/** Throws a FormatError for a table with more partitions than Linux can have. */
export async function readPartitionTable(disk: Readable): Promise<PartitionTable | undefined> {
  if (disk.sizeBytes < 16 * 1024) return undefined;
  const mbr = await disk.read(0, 512);
  const entries = mbrEntries(mbr);
  if (entries.length === 0) return undefined;
  const kind = entries.some(({ type }) => type === MBR_PROTECTIVE) ? 'gpt' : 'dos';
  const all = kind === 'gpt' ? await readGpt(disk) : await readDos(disk, mbr);
  if (all.length > MAX_PARTITIONS) throw new FormatError(`its table has more than ${MAX_PARTITIONS} partitions`);
  const partitions = all
    .map((each) => ({ ...each, length: Math.min(each.length, disk.sizeBytes - each.offset) }))
    .filter(({ offset, length }) => offset > 0 && length > 0);
  return { kind, partitions };
}

async function readGpt(disk: Readable): Promise<Partition[]> {
  // An image file does not say for which sector size it was partitioned.
  for (const sectorBytes of new Set([disk.sectorBytes, 512, 4096])) {
    for (const lba of [1, Math.floor(disk.sizeBytes / sectorBytes) - 1]) {
      // Direct reads do not reach a last partial page, so a backup header may be out of reach.
      if (lba * sectorBytes >= disk.sizeBytes - (disk.sizeBytes % 4096)) continue;
      const partitions = await readGptCopy(disk, lba, sectorBytes);
      if (partitions) return partitions;
    }
  }
  return [];
}

export async function readGptCopy(disk: Readable, lba: number, sectorBytes: number): Promise<Partition[] | undefined> {
  const header = Buffer.from(await disk.read(lba * sectorBytes, 512));
  const headerBytes = header.readUInt32LE(GPT.headerBytes);
  if (header.toString('latin1', 0, 8) !== 'EFI PART' || headerBytes < GPT.end) return undefined;
  const stored = header.readUInt32LE(GPT.crc);
  if (checksum(header.fill(0, GPT.crc, GPT.crc + 4).subarray(0, headerBytes)) !== stored) return undefined;

  const entryBytes = header.readUInt32LE(GPT.entryBytes);
  const tableBytes = header.readUInt32LE(GPT.count) * entryBytes;
  const tableOffset = Number(header.readBigUInt64LE(GPT.tableLba)) * sectorBytes;
  if (entryBytes < 128 || tableBytes === 0 || tableBytes > MAX_TABLE_BYTES) return undefined;
  if (tableOffset + tableBytes > disk.sizeBytes) return undefined;
  const table = await disk.read(tableOffset, tableBytes);
  if (checksum(table) !== header.readUInt32LE(GPT.tableCrc)) return undefined;

  const partitions: Partition[] = [];
  for (let at = 0; at < tableBytes; at += entryBytes) {
    if (table.subarray(at, at + 16).every((byte) => byte === 0)) continue;
    const [first, last] = [table.readBigUInt64LE(at + 32), table.readBigUInt64LE(at + 40)];
    partitions.push({
      number: at / entryBytes + 1,
      offset: Number(first) * sectorBytes,
      length: Number(last - first + 1n) * sectorBytes,
      uuid: guidAt(table, at + 16),
      type: guidAt(table, at),
    });
  }
  return partitions;
}

async function readDos(disk: Readable, mbr: Buffer): Promise<Partition[]> {
  const signature = mbr.readUInt32LE(MBR.signature);
  const partitions: Partition[] = [];
  const add = (number: number, { type, start, sectors }: MbrEntry, baseLba: number): void =>
    void partitions.push({
      number,
      offset: (baseLba + start) * disk.sectorBytes,
      length: sectors * disk.sectorBytes,
      uuid: signature ? `${hex(signature, 8)}-${hex(number, 2)}` : undefined,
      type: hex(type, 2),
    });
  const isLink = ({ type }: MbrEntry): boolean => MBR_EXTENDED.includes(type);
  const primary = mbrEntries(mbr);
  for (const entry of primary) if (!isLink(entry)) add(entry.slot + 1, entry, 0);

  // Logical partitions form a chain, which may run in a circle.
  const extendedLba = primary.find(isLink)?.start ?? 0;
  const visited = new Set([0]);
  let number = MBR_PRIMARIES + 1;
  for (let lba = extendedLba; !visited.has(lba) && visited.size <= MAX_PARTITIONS;) {
    if ((lba + 8) * disk.sectorBytes > disk.sizeBytes) break;
    visited.add(lba);
    const entries = mbrEntries(await disk.read(lba * disk.sectorBytes, 512));
    for (const entry of entries) if (!isLink(entry)) add(number++, entry, lba);
    lba = extendedLba + (entries.find(isLink)?.start ?? 0);
  }
  return partitions;
}

interface MbrEntry {
  readonly slot: number;
  readonly type: number;
  readonly start: number;
  readonly sectors: number;
}

export function mbrEntries(sector: Buffer): MbrEntry[] {
  const places = [0, 1, 2, 3].map((slot) => MBR.entries + 16 * slot);
  // The boot sector of a file system ends in the same magic, and has code where the boot flags would be.
  if (sector.readUInt16LE(MBR.magic) !== 0xaa55 || places.some((at) => sector.readUInt8(at) & 0x7f)) return [];
  return places
    .map((at, slot) => ({
      slot,
      type: sector.readUInt8(at + 4),
      start: sector.readUInt32LE(at + 8),
      sectors: sector.readUInt32LE(at + 12),
    }))
    .filter(({ type, sectors }) => type !== 0 && sectors > 0);
}

export function checksum(bytes: Buffer): number {
  return ~crc32(~0, bytes) >>> 0;
}

function guidAt(bytes: Buffer, at: number): string {
  const words = [
    hex(bytes.readUInt32LE(at), 8),
    hex(bytes.readUInt16LE(at + 4), 4),
    hex(bytes.readUInt16LE(at + 6), 4),
  ];
  return [...words, bytes.toString('hex', at + 8, at + 10), bytes.toString('hex', at + 10, at + 16)].join('-');
}

function hex(value: number, digits: number): string {
  return value.toString(16).padStart(digits, '0');
}

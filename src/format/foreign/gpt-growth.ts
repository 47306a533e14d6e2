// The GPT of a disk that has grown: its last partition moves to the new end, and the one before takes the room.
import { type Extent, PAGE_BYTES } from '../geometry.ts';
import { wholePages } from '../label.ts';
import { checksum, GPT, MBR, mbrEntries, type Readable, readGptCopy } from './partitions.ts';

const ALIGNMENT_BYTES = 1024 * 1024;
const HEADER = { ownLba: 24, otherLba: 32, lastUsableLba: 48 } as const;
const ENTRY = { firstLba: 32, lastLba: 40, end: 48 } as const;
const MBR_SECTORS = 12;

export interface GptGrowth {
  /** Where the last partition is, and where it will be. */
  readonly from: Extent;
  readonly to: Extent;
  /** The first pages of the disk as they are, and as they will be. The one write of `after` makes the change. */
  readonly before: Buffer;
  readonly after: Buffer;
  /** Nothing reads this copy while the table at the start is whole. It lies outside every partition. */
  readonly backup: { readonly offset: number; readonly bytes: Buffer };
}

/** Returns the reason if the table cannot be changed in this way. `endBytes` is the end of the disk's last whole page. */
export async function planGptGrowth(
  disk: Readable,
  endBytes: number,
  numbers: { readonly growing: number; readonly last: number },
): Promise<GptGrowth | string> {
  const { sectorBytes } = disk;
  const header = await disk.read(sectorBytes, sectorBytes);
  const entryBytes = header.readUInt32LE(GPT.entryBytes);
  const tableBytes = header.readUInt32LE(GPT.count) * entryBytes;
  const tableOffset = 2 * sectorBytes;
  const isUsual = header.readBigUInt64LE(GPT.tableLba) === 2n && tableBytes < ALIGNMENT_BYTES / 2;
  const start = isUsual ? await disk.read(0, wholePages(tableOffset + tableBytes)) : Buffer.alloc(0);
  const read = (offset: number, length: number): Promise<Buffer> =>
    Promise.resolve(start.subarray(offset, offset + length));
  const isCurrent = isUsual && start.subarray(sectorBytes, tableOffset).equals(header);
  const partitions = isCurrent && (await readGptCopy({ sizeBytes: disk.sizeBytes, sectorBytes, read }, 1, sectorBytes));
  const [protective, hybrid] = partitions ? mbrEntries(start) : [];
  if (!partitions || !protective || hybrid) return 'it has no plain GPT that is whole';

  const [growing, from] = [numbers.growing, numbers.last].map((wanted) =>
    partitions.find((it) => it.number === wanted),
  );
  const others = partitions.filter((each) => each !== growing && each !== from);
  if (!growing || !from || growing.offset + growing.length > from.offset) {
    return `its partition ${numbers.last} does not follow partition ${numbers.growing}`;
  }
  const obstacle = others.find(({ offset, length }) => offset + length > growing.offset);
  if (obstacle) return `its partition ${obstacle.number} is in the way`;

  const backupTableOffset = endBytes - sectorBytes * (1 + Math.ceil(tableBytes / sectorBytes));
  const offset = Math.floor((backupTableOffset - from.length) / ALIGNMENT_BYTES) * ALIGNMENT_BYTES;
  const backupOffset = backupTableOffset - (backupTableOffset % PAGE_BYTES);
  const to = { offset: offset + from.length > backupOffset ? offset - ALIGNMENT_BYTES : offset, length: from.length };
  if (to.offset < from.offset + from.length) {
    return `it has too little room behind partition ${from.number}. If it has grown, rescan it on this node`;
  }

  const lba = (bytes: number): bigint => BigInt(bytes / sectorBytes);
  const after = Buffer.from(start);
  const table = after.subarray(tableOffset, tableOffset + tableBytes);
  const entryAt = ({ number }: { number: number }): number => (number - 1) * entryBytes;
  table.writeBigUInt64LE(lba(to.offset) - 1n, entryAt(growing) + ENTRY.lastLba);
  table.writeBigUInt64LE(lba(to.offset), entryAt(from) + ENTRY.firstLba);
  table.writeBigUInt64LE(lba(to.offset + to.length) - 1n, entryAt(from) + ENTRY.lastLba);
  const lastLba = lba(endBytes) - 1n;
  after.writeUInt32LE(Math.min(Number(lastLba), 2 ** 32 - 1), MBR.entries + 16 * protective.slot + MBR_SECTORS);

  const headerFor = (ownLba: bigint, otherLba: bigint, tableLba: bigint): Buffer => {
    const sector = Buffer.from(header);
    sector.writeBigUInt64LE(ownLba, HEADER.ownLba);
    sector.writeBigUInt64LE(otherLba, HEADER.otherLba);
    sector.writeBigUInt64LE(lba(backupTableOffset) - 1n, HEADER.lastUsableLba);
    sector.writeBigUInt64LE(tableLba, GPT.tableLba);
    sector.writeUInt32LE(checksum(table), GPT.tableCrc);
    sector.writeUInt32LE(0, GPT.crc);
    sector.writeUInt32LE(checksum(sector.subarray(0, sector.readUInt32LE(GPT.headerBytes))), GPT.crc);
    return sector;
  };
  headerFor(1n, lastLba, 2n).copy(after, sectorBytes);
  const bytes = Buffer.alloc(endBytes - backupOffset);
  table.copy(bytes, backupTableOffset - backupOffset);
  headerFor(lastLba, 1n, lba(backupTableOffset)).copy(bytes, bytes.length - sectorBytes);

  const changedBytes = wholePages(tableOffset + Math.max(entryAt(growing), entryAt(from)) + ENTRY.end);
  return {
    from: { offset: from.offset, length: from.length },
    to,
    before: start.subarray(0, changedBytes),
    after: after.subarray(0, changedBytes),
    backup: { offset: backupOffset, bytes },
  };
}

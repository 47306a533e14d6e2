// Follows a ZFS block pointer to a block of metadata. Nothing is rebuilt from parity, and a block is used only if its
// checksum is right, so whatever is not understood here ends as a block that cannot be read.
import type { Extent } from '../geometry.ts';
import { FormatError } from '../sector.ts';
import { expandLz4, expandLzjb } from './zfs-compression.ts';
import { leavesOf, type Vdev } from './zfs-config.ts';

export const POINTER_BYTES = 128;
const COPIES = 3;
const AT = { properties: 48, checksum: 96 } as const;
/** Two labels and the boot area come before the space that ZFS allocates. */
const FRONT_BYTES = 4 * 1024 * 1024;
const MAX_BLOCK_BYTES = 128 * 1024;
const SHIFTS = { lowest: 9, highest: 16 } as const;
const FLETCHER_4 = 7;
const EXPANDERS: Record<number, ((block: Buffer, length: number) => Buffer) | undefined> = {
  2: (block) => block,
  3: expandLzjb,
  15: expandLz4,
};

export interface ZfsPoolReader {
  /** The top-level vdevs that are known, by their positions. */
  readonly tops: ReadonlyMap<number, Vdev>;
  /** Undefined if that disk cannot be read. */
  read(leaf: Vdev, extent: Extent): Promise<Buffer | undefined>;
}

/** A stretch of a block, which every disk under `vdev` should have. */
interface Piece extends Extent {
  readonly vdev: Vdev;
}

/** Throws a FormatError. */
export async function readBlock(pool: ZfsPoolReader, pointer: Buffer): Promise<Buffer> {
  const field = (at: number, shift: number, bits: number): number =>
    Number(BigInt.asUintN(bits, pointer.readBigUInt64LE(at) >> BigInt(shift)));
  const property = (shift: number, bits: number): number => field(AT.properties, shift, bits);
  const [length, storedBytes] = [512 * (property(0, 16) + 1), 512 * (property(16, 16) + 1)];
  // The highest bit of the compression marks data inside the pointer.
  const expand = EXPANDERS[property(32, 8)];
  const isLittleEndian = property(63, 1) === 1;
  if (!expand || !isLittleEndian || property(40, 8) !== FLETCHER_4 || Math.max(length, storedBytes) > MAX_BLOCK_BYTES) {
    throw new FormatError('a ZFS block is of a kind that cannot be read here');
  }
  for (let at = 0; at < 16 * COPIES; at += 16) {
    const top = pool.tops.get(field(at, 32, 24));
    const [isInUse, isGang] = [field(at, 0, 24) > 0, field(at + 8, 63, 1) === 1];
    if (!top || !isInUse || isGang) continue;
    const pieces = piecesOf(top, { offset: 512 * field(at + 8, 0, 63), length: storedBytes });
    const legs = Math.max(0, ...pieces.map(({ vdev }) => leavesOf(vdev).length));
    for (let leg = 0; leg < legs; leg++) {
      const parts = await Promise.all(pieces.map((piece) => readPiece(pool, piece, leg)));
      const block = Buffer.concat(parts, storedBytes);
      if (fletcher4(block).equals(pointer.subarray(AT.checksum, POINTER_BYTES))) return expand(block, length);
    }
  }
  throw new FormatError('no copy of a ZFS block has the right checksum');
}

async function readPiece(pool: ZfsPoolReader, { vdev, offset, length }: Piece, leg: number): Promise<Buffer> {
  const leaves = leavesOf(vdev);
  const leaf = leaves[leg % leaves.length];
  return (leaf && (await pool.read(leaf, { offset: FRONT_BYTES + offset, length }))) ?? Buffer.alloc(length);
}

/** raidz deals sectors out to its disks in turn. Each disk's share of a block is one stretch of it, and parity is first. */
function piecesOf(top: Vdev, { offset, length }: Extent): Piece[] {
  if (top.type !== 'raidz') return top.type === 'draid' ? [] : [{ vdev: top, offset, length }];
  const { children, parity, ashift = 0 } = top;
  const dataColumns = children.length - parity;
  if (dataColumns < 1 || ashift < SHIFTS.lowest || ashift > SHIFTS.highest) return [];
  const sectorBytes = 2 ** ashift;
  const sectors = Math.ceil(length / sectorBytes);
  // With single parity, that changes places with the first data in every other MiB.
  const isSwapped = parity === 1 && Math.floor(offset / 2 ** 20) % 2 === 1;
  return Array.from({ length: Math.min(sectors, dataColumns) }, (_, column) => {
    const sector = Math.floor(offset / sectorBytes) + (isSwapped && column === 0 ? 0 : parity + column);
    return {
      vdev: children[sector % children.length] ?? top,
      offset: Math.floor(sector / children.length) * sectorBytes,
      length: Math.ceil((sectors - column) / dataColumns) * sectorBytes,
    };
  });
}

/** Four running sums of 64 bits, each of the one before, over words of 32 bits. */
function fletcher4(block: Buffer): Buffer {
  const sums = [0n, 0n, 0n, 0n];
  for (let at = 0; at < block.length; at += 4) {
    let carried = BigInt(block.readUInt32LE(at));
    for (const [order, sum] of sums.entries()) sums[order] = carried = BigInt.asUintN(64, sum + carried);
  }
  const checksum = Buffer.alloc(32);
  sums.forEach((sum, order) => checksum.writeBigUInt64LE(sum, 8 * order));
  return checksum;
}

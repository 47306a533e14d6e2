// A disk's dirty time log: ZFS's own list of the transactions that the disk lacks. A label gives only its number. It is
// a space map among the pool's meta objects, which an uberblock points to.
import { FormatError } from '../sector.ts';
import { POINTER_BYTES, readBlock, type ZfsPoolReader } from './zfs-block.ts';

const DNODE_BYTES = 512;
const DNODE = { type: 0, indirectShift: 1, levels: 2, pointerCount: 3, blockSectors: 8, pointers: 64 } as const;
const TYPE = { spaceMap: 8, dnodes: 10 } as const;
/** In the space map's header, which follows the dnode's pointers. */
const SPACE_MAP = { logBytes: 8, total: 16 } as const;
const MAX_LEVELS = 8;

/** `root` is the block pointer of an uberblock. Throws a FormatError or a RangeError if that cannot be told. */
export async function isDtlEmpty(pool: ZfsPoolReader, root: Buffer, object: number): Promise<boolean> {
  const dnode = await readDnode(pool, await readBlock(pool, root), object);
  if (dnode.readUInt8(DNODE.type) !== TYPE.spaceMap) throw new FormatError('a ZFS label names no dirty time log');
  const header = dnode.subarray(DNODE.pointers + POINTER_BYTES * dnode.readUInt8(DNODE.pointerCount));
  return header.readBigUInt64LE(SPACE_MAP.logBytes) === 0n && header.readBigUInt64LE(SPACE_MAP.total) === 0n;
}

/** An object set begins with the dnode of the array that holds all its other dnodes. */
async function readDnode(pool: ZfsPoolReader, objectSet: Buffer, object: number): Promise<Buffer> {
  const levels = objectSet.readUInt8(DNODE.levels);
  if (objectSet.readUInt8(DNODE.type) !== TYPE.dnodes || levels < 1 || levels > MAX_LEVELS) {
    throw new FormatError('a ZFS uberblock points to no object set');
  }
  const dnodesPerBlock = (512 * objectSet.readUInt16LE(DNODE.blockSectors)) / DNODE_BYTES;
  const fanOut = 2 ** objectSet.readUInt8(DNODE.indirectShift) / POINTER_BYTES;
  const pointersEnd = DNODE.pointers + POINTER_BYTES * objectSet.readUInt8(DNODE.pointerCount);
  let block = objectSet.subarray(DNODE.pointers, pointersEnd);
  let rest = object;
  for (let level = levels - 1; level >= 0; level--) {
    const dnodesBelow = dnodesPerBlock * fanOut ** level;
    const at = POINTER_BYTES * Math.floor(rest / dnodesBelow);
    block = await readBlock(pool, block.subarray(at, at + POINTER_BYTES));
    rest %= dnodesBelow;
  }
  return block.subarray(DNODE_BYTES * rest, DNODE_BYTES * (rest + 1));
}

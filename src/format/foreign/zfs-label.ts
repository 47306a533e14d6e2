// The frame of a ZFS label: where its parts lie, their checksums, and the uberblocks. Read only.
import { sha256 } from '../sector.ts';

export const ZFS_LABEL_BYTES = 256 * 1024;
export const ZFS_CONFIG_OFFSET = 16 * 1024;
const RING_OFFSET = 128 * 1024;
const SMALLEST_SLOT_BYTES = 1024;
/** A magic number, whose byte order is that of the writer, and a SHA-256. */
const TRAILER_BYTES = 40;
const TRAILER_MAGIC = 0x0210da7ab10c7a11n;
const UBERBLOCK_MAGIC = 0x00bab10cn;
const MULTIHOST_MAGIC = 0xa11cea11n;
const AT = {
  txg: 16,
  guidSum: 24,
  timestamp: 32,
  root: 40,
  rootEnd: 168,
  mmpMagic: 176,
  mmpDelay: 184,
  mmpConfig: 192,
} as const;
const VALID = { interval: 1n, seq: 2n, failIntervals: 4n } as const;

export interface Multihost {
  readonly delayMs: number;
  // OpenZFS 0.7 writes none of these.
  readonly intervalMs?: number;
  readonly seq?: number;
  /** The owner suspends after this many intervals without a heartbeat. 0: never. */
  readonly failIntervals?: number;
}

export interface Uberblock {
  readonly txg: bigint;
  /** Of all vdevs, which ties an uberblock to its pool. */
  readonly guidSum: bigint;
  readonly wallTimeMs: number;
  /** The block pointer of the pool's meta objects. */
  readonly root: Buffer;
  /** Absent while the property is off. */
  readonly multihost?: Multihost;
}

type ReadLong = (at: number) => bigint;

/** None, on a device too small for four labels. */
export function zfsLabelOffsets(deviceBytes: number): number[] {
  const count = Math.floor(deviceBytes / ZFS_LABEL_BYTES);
  return count < 4 ? [] : [0, 1, count - 2, count - 1].map((index) => index * ZFS_LABEL_BYTES);
}

/** A cheap test of the first bytes at ZFS_CONFIG_OFFSET: an XDR list of version 0 with unique names. */
export function looksLikeZfsConfig(start: Buffer): boolean {
  return /^010[01]0{19}1$/.test(start.toString('hex', 0, 12));
}

/** The packed configuration of the label at `offset`, unless it is torn or was written for another place. */
export function packedZfsConfig(label: Buffer, offset: number): Buffer | undefined {
  const block = label.subarray(ZFS_CONFIG_OFFSET, RING_OFFSET);
  return isWhole(block, offset + ZFS_CONFIG_OFFSET) ? block.subarray(0, -TRAILER_BYTES) : undefined;
}

/** The whole uberblocks of the label at `offset`. */
export function decodeRing(label: Buffer, offset: number): Uberblock[] {
  const ring = label.subarray(RING_OFFSET, ZFS_LABEL_BYTES);
  const uberblocks: Uberblock[] = [];
  for (let at = 0; at + SMALLEST_SLOT_BYTES <= ring.length; at += SMALLEST_SLOT_BYTES) {
    const long = readerBy(ring.subarray(at), 0, UBERBLOCK_MAGIC);
    if (!long) continue;
    // A slot's size follows the ashift, by a rule that has changed over the years. Its trailer tells.
    for (let size = SMALLEST_SLOT_BYTES; at % size === 0 && at + size <= ring.length; size *= 2) {
      if (!isWhole(ring.subarray(at, at + size), offset + RING_OFFSET + at)) continue;
      uberblocks.push(decodeUberblock(ring.subarray(at), long));
      break;
    }
  }
  return uberblocks;
}

/** Heartbeats repeat a txg, with a later time or sequence number. */
export function newestUberblock(uberblocks: readonly Uberblock[]): Uberblock | undefined {
  const seq = (each: Uberblock): number => each.multihost?.seq ?? 0;
  return uberblocks.toSorted((a, b) => Number(b.txg - a.txg) || b.wallTimeMs - a.wallTimeMs || seq(b) - seq(a))[0];
}

function decodeUberblock(bytes: Buffer, long: ReadLong): Uberblock {
  const config = long(AT.mmpConfig);
  const field = (valid: bigint, shift: bigint, bits: number): number | undefined =>
    config & valid ? Number(BigInt.asUintN(bits, config >> shift)) : undefined;
  const multihost: Multihost = {
    delayMs: Math.ceil(Number(long(AT.mmpDelay)) / 1e6),
    intervalMs: field(VALID.interval, 8n, 24),
    seq: field(VALID.seq, 32n, 16),
    failIntervals: field(VALID.failIntervals, 48n, 16),
  };
  return {
    txg: long(AT.txg),
    guidSum: long(AT.guidSum),
    wallTimeMs: Number(long(AT.timestamp)) * 1000,
    root: Buffer.from(bytes.subarray(AT.root, AT.rootEnd)),
    multihost: long(AT.mmpMagic) === MULTIHOST_MAGIC && multihost.delayMs > 0 ? multihost : undefined,
  };
}

/** The checksum is taken with the block's offset in its place, and is stored as four words in the writer's order. */
function isWhole(block: Buffer, offset: number): boolean {
  const sumAt = block.length - 32;
  const long = block.length < TRAILER_BYTES ? undefined : readerBy(block, sumAt - 8, TRAILER_MAGIC);
  if (!long) return false;
  const verifier = Buffer.alloc(32);
  verifier.writeBigUInt64BE(BigInt(offset));
  if (block.readBigUInt64LE(sumAt - 8) === TRAILER_MAGIC) verifier.swap64();
  const digest = sha256(Buffer.concat([block.subarray(0, sumAt), verifier]));
  return [0, 8, 16, 24].every((at) => digest.readBigUInt64BE(at) === long(sumAt + at));
}

/** Reads in whichever byte order shows the magic number. */
function readerBy(bytes: Buffer, magicAt: number, magic: bigint): ReadLong | undefined {
  const readers: ReadLong[] = [(at) => bytes.readBigUInt64LE(at), (at) => bytes.readBigUInt64BE(at)];
  return readers.find((long) => long(magicAt) === magic);
}

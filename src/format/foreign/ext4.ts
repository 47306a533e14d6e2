// The superblock of ext2, ext3 and ext4, and ext4's MMP block. Read only, and little-endian on every host.
import { FormatError, readName } from '../sector.ts';
import { crc32c } from './crc.ts';

export const EXT4_SUPERBLOCK_OFFSET = 1024;
/** The size of both records. Each ends with its checksum. */
export const EXT4_RECORD_BYTES = 1024;
const CHECKSUM_AT = EXT4_RECORD_BYTES - 4;

const SUPER_MAGIC = 0xef53;
const SUPER = {
  logBlockBytes: 0x18,
  magic: 0x38,
  incompat: 0x60,
  roCompat: 0x64,
  uuid: 0x68,
  label: 0x78,
  mmpInterval: 0x166,
  mmpBlock: 0x168,
  checksumSeed: 0x270,
} as const;
const INCOMPAT = { mmp: 0x100, checksumSeed: 0x2000 } as const;
const RO_COMPAT_CHECKSUMS = 0x400;

const MMP_MAGIC = 0x004d4d50;
const MMP = { seq: 4, time: 8, node: 16, checkInterval: 112 } as const;
const SEQ = { clean: 0xff4d4d50, fsck: 0xe24d4d50 } as const;
const DEFAULT_INTERVAL_S = 5;

export interface Ext4Superblock {
  readonly uuid: string;
  readonly label: string;
  /** Absent unless the file system has the `mmp` feature. */
  readonly mmp?: { readonly offset: number; readonly intervalMs: number; readonly checksumSeed?: number };
}

export interface Ext4MmpBlock {
  readonly state: 'clean' | 'fsck' | 'mounted';
  readonly seq: number;
  readonly node: string;
  readonly wallTimeMs: number;
  readonly checkIntervalMs: number;
}

/** Undefined if it is none. Throws a FormatError for one that points outside of its device. */
export function decodeExt4Superblock(record: Buffer, deviceBytes: number): Ext4Superblock | undefined {
  if (record.length < EXT4_RECORD_BYTES || record.readUInt16LE(SUPER.magic) !== SUPER_MAGIC) return undefined;
  // Two bytes of magic also turn up by chance, but not together with a block size of up to 64 KiB.
  const logBlockBytes = record.readUInt32LE(SUPER.logBlockBytes);
  if (logBlockBytes > 6) return undefined;
  const uuid = record.subarray(SUPER.uuid, SUPER.uuid + 16);
  const names = {
    uuid: uuid.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    label: readName(record, SUPER.label, 16),
  };
  const incompat = record.readUInt32LE(SUPER.incompat);
  if (!(incompat & INCOMPAT.mmp)) return names;

  const block = record.readBigUInt64LE(SUPER.mmpBlock);
  const offset = Number(block) * (1024 << logBlockBytes);
  if (offset + EXT4_RECORD_BYTES > deviceBytes) {
    throw new FormatError(`an ext4 superblock puts its MMP block at block ${block}, past the end of the device`);
  }
  const seed = incompat & INCOMPAT.checksumSeed ? record.readUInt32LE(SUPER.checksumSeed) : crc32c(~0, uuid);
  const checksumSeed = record.readUInt32LE(SUPER.roCompat) & RO_COMPAT_CHECKSUMS ? seed : undefined;
  const intervalMs = 1000 * (record.readUInt16LE(SUPER.mmpInterval) || DEFAULT_INTERVAL_S);
  return { ...names, mmp: { offset, intervalMs, checksumSeed } };
}

/** Undefined if it is torn or damaged. */
export function decodeExt4MmpBlock(record: Buffer, checksumSeed: number | undefined): Ext4MmpBlock | undefined {
  if (record.length < EXT4_RECORD_BYTES || record.readUInt32LE(0) !== MMP_MAGIC) return undefined;
  const stored = record.readUInt32LE(CHECKSUM_AT);
  if (checksumSeed !== undefined && crc32c(checksumSeed, record.subarray(0, CHECKSUM_AT)) !== stored) return undefined;
  const seq = record.readUInt32LE(MMP.seq);
  return {
    state: seq === SEQ.clean ? 'clean' : seq === SEQ.fsck ? 'fsck' : 'mounted',
    seq,
    node: readName(record, MMP.node, 64),
    wallTimeMs: Number(record.readBigUInt64LE(MMP.time)) * 1000,
    checkIntervalMs: 1000 * record.readUInt16LE(MMP.checkInterval),
  };
}

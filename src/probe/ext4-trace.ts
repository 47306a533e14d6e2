import {
  decodeExt4MmpBlock,
  decodeExt4Superblock,
  EXT4_RECORD_BYTES,
  EXT4_SUPERBLOCK_OFFSET,
} from '../format/foreign/ext4.ts';
import { FormatError, sha256 } from '../format/sector.ts';
import type { Region } from '../disks/region.ts';
import { type Trace, UNWATCHED } from './trace.ts';

const MIN_CHECK_INTERVAL_MS = 5000;
const PLAIN: Trace = { format: 'ext4', title: 'an ext4 file system', use: 'unmarked', fingerprints: [], ...UNWATCHED };

/** `start` is the device's first page. */
export async function readExt4Trace(region: Region, start: Buffer): Promise<Trace | undefined> {
  let superblock;
  try {
    superblock = decodeExt4Superblock(start.subarray(EXT4_SUPERBLOCK_OFFSET), region.readableBytes);
  } catch (error) {
    if (error instanceof FormatError) return { ...PLAIN, damage: error.message };
    throw error;
  }
  if (!superblock) return undefined;
  const { mmp, label } = superblock;
  const plain = label ? { ...PLAIN, title: `the ext4 file system ${label}` } : PLAIN;
  if (!mmp) return plain;

  const bytes = await region.read(mmp.offset, EXT4_RECORD_BYTES);
  const block = decodeExt4MmpBlock(bytes, mmp.checksumSeed);
  // The kernel's own wait before a mount.
  const checkMs = Math.max(MIN_CHECK_INTERVAL_MS, mmp.intervalMs, block?.checkIntervalMs ?? 0);
  const watched = { beatMs: mmp.intervalMs, waitMs: Math.min(2 * checkMs + 1000, checkMs + 60_000) };
  const base = { ...plain, fingerprints: [sha256(bytes).toString('base64')] };
  if (!block) return { ...base, ...watched, use: 'taken', damage: 'its MMP block is damaged' };
  const owner = block.node ? { node: block.node, lastWriteWallMs: block.wallTimeMs } : undefined;
  if (block.state === 'mounted') return { ...base, ...watched, owner, use: 'beating' };
  return { ...base, owner, use: block.state === 'clean' ? 'released' : 'checking' };
}

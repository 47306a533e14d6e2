// The locks of sfex, whose partition is the natural place for our labels. Its numbers are decimal text.
import { readName, sha256 } from '../format/sector.ts';
import type { Region } from '../disks/region.ts';
import { type Trace, UNWATCHED } from './trace.ts';

const CONTROL = { blockBytes: [12, 20], locks: [20, 24] } as const;
const LOCK = { node: 5, end: 261 } as const;
const MAX_READ_BYTES = 512 * 1024;
/** The default of monitor_interval. The disk does not record it, so silence never proves that the owner is gone. */
const BEAT_MS = 10_000;

/** `start` is the device's first sector. */
export async function readSfexTrace(region: Region, start: Buffer): Promise<Trace | undefined> {
  if (start.toString('latin1', 0, 4) !== 'SFEX') return undefined;
  const number = ([from, to]: readonly [number, number]): number => parseInt(start.toString('latin1', from, to), 10);
  const [blockBytes, count] = [number(CONTROL.blockBytes), number(CONTROL.locks)];
  const base = { format: 'sfex', title: 'an sfex lock' } as const;
  const length = blockBytes * count;
  if (!(blockBytes >= 512 && count > 0 && length <= MAX_READ_BYTES && blockBytes + length <= region.readableBytes)) {
    return { ...base, use: 'unmarked', fingerprints: [], damage: 'its sfex header is damaged', ...UNWATCHED };
  }
  const bytes = await region.read(blockBytes, length);
  const fingerprints = [sha256(bytes).toString('base64')];
  const held = Array.from({ length: count }, (_, at) => bytes.subarray(at * blockBytes)).find(
    (lock) => lock.toString('latin1', 0, 1) === 'l',
  );
  if (!held) return { ...base, use: 'released', fingerprints, ...UNWATCHED };
  const node = readName(held, LOCK.node, LOCK.end - LOCK.node);
  return { ...base, use: 'taken', owner: { node }, fingerprints, beatMs: BEAT_MS, waitMs: 2 * BEAT_MS + 1000 };
}

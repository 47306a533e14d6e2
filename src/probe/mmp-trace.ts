// Our own labels where the protocol does not look: on a partition of a disk, or on the disk around a partition.
import * as geometry from '../format/geometry.ts';
import { decodeConfig, decodeHeader, type LabelHeader, wholePages } from '../format/label.ts';
import { decodePlaces, decodeSlot } from '../format/mmp-block.ts';
import { type Slot, SLOTS_PER_DEVICE } from '../protocol/ports.ts';
import { blocksOf, isClean, latestBlock, requiredWaitMs } from '../protocol/slots.ts';
import { DEFAULT_INTERVAL_MS } from '../protocol/timing.ts';
import type { Region } from '../disks/region.ts';
import { type Trace, UNWATCHED } from './trace.ts';

const { PAGE_BYTES, PLACES_BYTES, PLACES_OFFSET } = geometry;

/** `pages` are what lies where the headers would, each with its offset. */
export async function readMmpTrace(region: Region, pages: readonly [number, Buffer][]): Promise<Trace | undefined> {
  for (const [offset, page] of pages) {
    const header = decodeHeader(page, offset);
    if (header && header.spanBytes <= region.readableBytes) return traceOf(region, header, offset);
  }
  return undefined;
}

async function traceOf(region: Region, header: LabelHeader, headerOffset: number): Promise<Trace> {
  const { spanBytes, configBytes } = header;
  const offsets = Array.from({ length: SLOTS_PER_DEVICE }, (_, slot) => geometry.slotOffset(slot, spanBytes));
  const pages = await region.readEach(offsets.map((offset) => ({ offset, length: PAGE_BYTES })));
  const slots = pages.map((page, slot): Slot => {
    if (page instanceof Error) return { kind: 'unreadable', fingerprint: 'unreadable', error: page.message };
    return decodeSlot(page, offsets[slot] ?? 0);
  });
  const packed = configBytes > 0 && (await region.read(headerOffset + PAGE_BYTES, wholePages(configBytes)));
  const config = packed ? decodeConfig(header, packed) : undefined;
  if (config?.sharing) slots.push(...decodePlaces(await region.read(PLACES_OFFSET, PLACES_BYTES), PAGE_BYTES));
  const block = latestBlock(blocksOf(slots));
  const base = {
    format: 'mmp',
    title: config ? `the MMP pool ${config.name}` : 'MMP labels',
    pool: config?.name,
    poolGuid: config?.guid,
    owner: block && { node: block.node, hostid: block.hostid, lastWriteWallMs: block.wallTimeMs },
    fingerprints: slots.map((slot) => (slot.kind === 'unreadable' ? undefined : slot.fingerprint)),
  } as const;
  if (isClean(slots)) return { ...base, use: 'released', ...UNWATCHED };
  const beatMs = block?.intervalMs ?? config?.intervalMs ?? DEFAULT_INTERVAL_MS;
  return { ...base, use: 'beating', beatMs, waitMs: requiredWaitMs(slots, beatMs) };
}

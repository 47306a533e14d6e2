// What lies where our labels would go.
import * as geometry from '../format/geometry.ts';
import { signatureBytesIn } from '../format/signature.ts';
import { LABELS_PER_DEVICE, SLOTS_PER_LABEL } from '../protocol/ports.ts';
import type { Region } from '../disks/region.ts';

const { LABEL_BYTES, PAGE_BYTES } = geometry;
const ZEROS = Buffer.alloc(LABEL_BYTES);
/** How our headers and our MMP blocks both begin. */
const OWN_MAGIC = 'OCFMMP';
const OWN_OFFSETS = [
  geometry.HEADER_OFFSET,
  ...Array.from({ length: SLOTS_PER_LABEL }, (_, slot) => geometry.SLOTS_OFFSET + slot * PAGE_BYTES),
];

export interface LabelAreas {
  /** Whether there is a label of ours, or a piece of one. */
  readonly own: boolean;
  /** The offset of the first byte that is neither zero nor ours. */
  readonly strayAt?: number;
}

/** Also reads what follows the end labels, where RAID formats keep their signatures. */
export async function readLabelAreas(region: Region): Promise<LabelAreas> {
  const { readableBytes } = region;
  const offsets: number[] = [];
  for (let offset = 0; offset < readableBytes; offset += LABEL_BYTES) {
    if (offset === geometry.DATA_OFFSET) offset = Math.max(offset, endLabelsOffset(region));
    offsets.push(offset);
  }
  if (offsets.length === 0) return { own: false };
  const extents = offsets.map((offset) => ({ offset, length: Math.min(LABEL_BYTES, readableBytes - offset) }));

  let own = false;
  let strayAt: number | undefined;
  for (const [index, bytes] of (await region.readEach(extents)).entries()) {
    if (bytes instanceof Error) throw bytes;
    const offset = offsets[index] ?? 0;
    if (offset >= geometry.PLACES_OFFSET && offset < geometry.DATA_OFFSET) own = blankOwnPages(bytes) || own;
    const isLabel = OWN_OFFSETS.some((at) => bytes.toString('latin1', at, at + OWN_MAGIC.length) === OWN_MAGIC);
    const start = index === 0 ? signatureBytesIn(bytes) : 0;
    own ||= isLabel || start > 0;
    const first = firstNonZero(bytes.subarray(start, isLabel ? geometry.HEADER_OFFSET : undefined));
    if (first !== undefined) strayAt ??= offset + start + first;
  }
  return { own, strayAt };
}

/** The offset of the first byte that is not zero, in all that `readLabelAreas` leaves out. */
export async function strayBetweenLabels(region: Region): Promise<number | undefined> {
  for (let offset = geometry.DATA_OFFSET; offset < endLabelsOffset(region); offset += LABEL_BYTES) {
    const at = firstNonZero(await region.read(offset, LABEL_BYTES));
    if (at !== undefined) return offset + at;
  }
  return undefined;
}

/** For the places of a shared pool. Returns whether there were any. */
function blankOwnPages(bytes: Buffer): boolean {
  let isAny = false;
  for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
    if (bytes.toString('latin1', at, at + OWN_MAGIC.length) !== OWN_MAGIC) continue;
    bytes.fill(0, at, Math.min(at + PAGE_BYTES, bytes.length));
    isAny = true;
  }
  return isAny;
}

function endLabelsOffset({ readableBytes }: Region): number {
  return geometry.spanOf(readableBytes) - (LABELS_PER_DEVICE / 2) * LABEL_BYTES;
}

function firstNonZero(bytes: Buffer): number | undefined {
  return bytes.equals(ZEROS.subarray(0, bytes.length)) ? undefined : bytes.findIndex((byte) => byte !== 0);
}

// Where things lie on a device. docs/format.md is the specification.
import { MAX_OWNERS } from '../protocol/config.ts';
import { LABELS_PER_DEVICE, SLOTS_PER_LABEL, SLOTS_PER_PLACE } from '../protocol/ports.ts';

export const FORMAT_VERSION = 1;

/** Every read and write is a multiple of this, which suits 512-byte and 4K sectors alike. */
export const PAGE_BYTES = 4096;
export const LABEL_BYTES = 256 * 1024;
/** The header page of a label. Other formats keep their signatures before it, and so does signature.ts. */
export const HEADER_OFFSET = 16 * 1024;
export const RING_OFFSET = 128 * 1024;
export const MAX_CONFIG_BYTES = RING_OFFSET - HEADER_OFFSET - PAGE_BYTES;
export const SLOTS_OFFSET = LABEL_BYTES - SLOTS_PER_LABEL * PAGE_BYTES;
/** The places of a shared pool follow the front labels. */
export const PLACES_OFFSET = 2 * LABEL_BYTES;
export const PLACES_BYTES = MAX_OWNERS * SLOTS_PER_PLACE * PAGE_BYTES;
export const DATA_OFFSET = 1024 * 1024;
export const MIN_DEVICE_BYTES = 2 * 1024 * 1024;

export interface Extent {
  readonly offset: number;
  readonly length: number;
}

export function spanOf(deviceBytes: number): number {
  return deviceBytes - (deviceBytes % LABEL_BYTES);
}

export function labelOffset(copy: number, spanBytes: number): number {
  return copy < LABELS_PER_DEVICE / 2 ? copy * LABEL_BYTES : spanBytes - (LABELS_PER_DEVICE - copy) * LABEL_BYTES;
}

export function slotOffset(slot: number, spanBytes: number, place?: number): number {
  if (place !== undefined) return PLACES_OFFSET + (place * SLOTS_PER_PLACE + slot) * PAGE_BYTES;
  const copy = Math.floor(slot / SLOTS_PER_LABEL);
  return labelOffset(copy, spanBytes) + SLOTS_OFFSET + (slot % SLOTS_PER_LABEL) * PAGE_BYTES;
}

/** The size of a wrapped member's data. */
export function dataBytes(spanBytes: number): number {
  return spanBytes - 2 * LABEL_BYTES - DATA_OFFSET;
}

/** All that may ever be written outside the data path. */
export function labelAreas(spanBytes: number): Extent[] {
  return [
    { offset: 0, length: DATA_OFFSET },
    { offset: spanBytes - 2 * LABEL_BYTES, length: 2 * LABEL_BYTES },
  ];
}

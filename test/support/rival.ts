// The heartbeats of a node that took a pool without asking, which no real holder would do.
import { closeSync, fstatSync, fsyncSync, openSync, readSync, writeSync } from 'node:fs';
import { PAGE_BYTES, slotOffset, spanOf } from '../../src/format/geometry.ts';
import { decodeSlot, encodeBlock } from '../../src/format/mmp-block.ts';
import { LABELS_PER_DEVICE, SLOTS_PER_LABEL } from '../../src/protocol/ports.ts';

export function beatAsRival(image: string, node = 'intruder') {
  const fd = openSync(image, 'r+');
  try {
    const span = spanOf(fstatSync(fd).size);
    const offsets = Array.from({ length: LABELS_PER_DEVICE * SLOTS_PER_LABEL }, (_, slot) => slotOffset(slot, span));
    const [latest] = offsets.flatMap((offset) => blockAt(fd, offset) ?? []).sort((a, b) => b.epoch - a.epoch);
    const block = { ...latest, kind: 'beat', openId: 'feedfacefeedface', epoch: latest.epoch + 1, seq: 1, node };
    // More than one, because a beat that is on its way may land on any slot.
    for (const offset of offsets.slice(0, 3)) writeSync(fd, encodeBlock(block, offset), 0, PAGE_BYTES, offset);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

function blockAt(fd: number, offset: number) {
  const page = Buffer.alloc(PAGE_BYTES);
  readSync(fd, page, 0, PAGE_BYTES, offset);
  const slot = decodeSlot(page, offset);
  return slot.kind === 'valid' ? slot.block : undefined;
}

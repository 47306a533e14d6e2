// Labels and blocks that have the right checksum, and content that no release would write.
import { readFileSync, writeFileSync } from 'node:fs';
import { deflateRawSync } from 'node:zlib';
import { HEADER_OFFSET, labelOffset, PAGE_BYTES, slotOffset, spanOf } from '../../src/format/geometry.ts';
import { decodeConfig, decodeHeader } from '../../src/format/label.ts';
import { decodeSlot, encodeBlock } from '../../src/format/mmp-block.ts';
import { seal, sha256 } from '../../src/format/sector.ts';
import { LABELS_PER_DEVICE, SLOTS_PER_DEVICE } from '../../src/protocol/ports.ts';

const MILLION = 1_000_000;

export const packed = (config) => deflateRawSync(JSON.stringify(config));
const withKey = (json) => (config) => deflateRawSync(`{"later":${json},${JSON.stringify(config).slice(1)}`);

export const HOSTILE_CONFIGS = {
  'a deflate bomb': { pack: () => deflateRawSync(Buffer.alloc(64 * MILLION, ' ')), error: /cannot be unpacked/ },
  'deep nesting': { pack: withKey('['.repeat(MILLION) + ']'.repeat(MILLION)), error: /nested more than/ },
  'a million objects': { pack: withKey(`[${'{},'.repeat(MILLION)}{}]`), error: /more than \d+ values/ },
  'text that grows when it is escaped': {
    pack: (config) => packed({ ...config, properties: { comment: '\x7f'.repeat(4000) } }),
    error: /invalid at properties.comment/,
  },
  'a name that leads out of the run folder': {
    pack: (config) => packed({ ...config, name: '../\x1b[2J' }),
    error: /invalid at name: not a pool name/,
  },
};

/** Gives all four labels of an image the configuration that `pack` makes of the present one. */
export function forgeLabels(image, pack, editHeader = (header) => header) {
  rewrite(image, (bytes, spanBytes) => {
    const config = decodeConfig(
      decodeHeader(bytes.subarray(HEADER_OFFSET), HEADER_OFFSET),
      bytes.subarray(HEADER_OFFSET + PAGE_BYTES),
    );
    const forged = pack(config);
    for (let copy = 0; copy < LABELS_PER_DEVICE; copy++) {
      const offset = labelOffset(copy, spanBytes) + HEADER_OFFSET;
      const header = bytes.subarray(offset);
      header.writeUInt32LE(forged.length, 12);
      sha256(forged).copy(header, 48);
      editHeader(header);
      seal(header, 'OCFMMPLB', offset);
      forged.copy(header, PAGE_BYTES);
    }
  });
}

export function forgeBlocks(image, change) {
  rewrite(image, (bytes, spanBytes) => {
    for (let slot = 0; slot < SLOTS_PER_DEVICE; slot++) {
      const offset = slotOffset(slot, spanBytes);
      encodeBlock({ ...decodeSlot(bytes.subarray(offset), offset).block, ...change }, offset).copy(bytes, offset);
    }
  });
}

function rewrite(image, edit) {
  const bytes = readFileSync(image);
  edit(bytes, spanOf(bytes.length));
  writeFileSync(image, bytes, { flag: 'r+', flush: true });
}

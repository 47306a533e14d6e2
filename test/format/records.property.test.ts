// The 512-byte records: their seal, MMP blocks and label headers.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LABEL_BYTES, MAX_CONFIG_BYTES, MIN_DEVICE_BYTES, PAGE_BYTES } from '../../src/format/geometry.ts';
import { decodeConfig, decodeHeader, encodeLabel } from '../../src/format/label.ts';
import { decodeSlot, encodeBlock } from '../../src/format/mmp-block.ts';
import * as sector from '../../src/format/sector.ts';
import { waitMs } from '../../src/protocol/timing.ts';
import * as any from '../support/arbitraries.ts';

const { RECORD_BYTES } = sector;
const label = fc.record({
  deviceGuid: fc.oneof(any.guid, fc.nat(2).map(any.memberGuid)),
  spanBytes: fc.integer({ min: MIN_DEVICE_BYTES / LABEL_BYTES, max: 2 ** 30 }).map((labels) => labels * LABEL_BYTES),
  config: any.config,
});
const holds = (...args) => fc.assert(fc.property(...args));

function flipped(record, bit) {
  const copy = Buffer.from(record);
  copy[bit >> 3] ^= 1 << (bit & 7);
  return copy;
}

test('a seal holds only for its content, its magic and its place', () => {
  holds(any.bytes(512, 512), any.offset, any.offset, fc.nat(8 * RECORD_BYTES - 1), (record, offset, other, bit) => {
    sector.seal(record, 'OCFMMPHB', offset);
    expect(sector.isSealed(record, 'OCFMMPHB', offset)).toBe(true);
    expect(sector.isSealed(record, 'OCFMMPLB', offset)).toBe(false);
    expect(sector.isSealed(record, 'OCFMMPHB', other)).toBe(other === offset);
    expect(sector.isSealed(flipped(record, bit), 'OCFMMPHB', offset)).toBe(false);
    expect(sector.isSealed(record.subarray(0, bit >> 3), 'OCFMMPHB', offset)).toBe(false);
  });
});

test('a count that is written can be read, so that no node writes what shuts all others out', () => {
  holds(fc.oneof(any.count, fc.integer({ min: 2 ** 52, max: 2 ** 53 - 1 })), (value) => {
    const record = Buffer.alloc(8);
    const written = any.orClearError(() => sector.writeCount(record, 0, value) ?? true);
    expect(written).toBe(value <= 2 ** 52 ? true : undefined);
    expect(sector.readCount(record, 0, 'it')).toBe(written ? value : 0);
  });
});

test('any name stays within its field, and is read as text', () => {
  holds(
    fc.oneof(
      any.wildText,
      any.wildText.map((text) => text.repeat(20)),
    ),
    (name) => {
      const record = Buffer.alloc(3 * sector.NAME_BYTES);
      sector.writeName(record, sector.NAME_BYTES, name);
      expect(sector.readName(record, sector.NAME_BYTES)).not.toMatch(any.ACTIVE);
      expect(record.fill(0, sector.NAME_BYTES, 2 * sector.NAME_BYTES).some(Boolean)).toBe(false);
    },
  );
});

test('random bytes are neither a block nor a label', () => {
  holds(any.bytes(600), fc.constantFrom('', 'OCFMMPHB', 'OCFMMPLB'), any.offset, (noise, magic, offset) => {
    const page = Buffer.concat([Buffer.from(magic), noise]);
    expect(decodeSlot(page, offset).kind).toBe('invalid');
    expect(decodeHeader(page, offset)).toBeUndefined();
  });
});

test('a block reads back as written, and any change to it shows in its fingerprint', () => {
  holds(any.block, any.offset, fc.nat(8 * RECORD_BYTES - 1), (block, offset, bit) => {
    const page = encodeBlock(block, offset);
    const slot = decodeSlot(page, offset);
    expect(slot).toMatchObject({ kind: 'valid', block });
    const next = decodeSlot(encodeBlock({ ...block, serial: Math.abs(block.serial - 1) }, offset), offset);
    const damaged = [bit, bit ^ 1].map((each) => decodeSlot(flipped(page, each), offset));
    expect(damaged.map(({ kind }) => kind)).toEqual(['invalid', 'invalid']);
    expect(new Set([slot, next, ...damaged].map(({ fingerprint }) => fingerprint)).size).toBe(4);
  });
});

test('a sealed block with wild content is refused, or is text and asks for a bounded wait', () => {
  const outcomes = new Set();
  holds(
    any.scribbled(
      any.block.map((block) => encodeBlock(block, 0)),
      224,
    ),
    (page) => {
      sector.seal(page, 'OCFMMPHB', 0);
      const block = any.orClearError(() => decodeSlot(page, 0).block);
      outcomes.add(typeof block);
      if (!block) return;
      expect(block.node + block.cluster).not.toMatch(any.ACTIVE);
      expect(['claim', 'beat', 'clean']).toContain(block.kind);
      expect(waitMs(block.intervalMs, block.delayMs)).toBeGreaterThanOrEqual(400);
      expect(waitMs(block.intervalMs, block.delayMs)).toBeLessThanOrEqual(70 * 60_000);
      for (const value of Object.values(block))
        if (typeof value === 'number') expect(value).toSatisfy(Number.isSafeInteger);
    },
  );
  expect(outcomes).toEqual(new Set(['object', 'undefined']));
});

test('a label reads back as written, and not at all once a bit of it has flipped', () => {
  holds(label, any.offset, fc.nat(), ({ deviceGuid, spanBytes, config }, offset, bit) => {
    const pages = encodeLabel({ deviceGuid, spanBytes, config }, offset);
    const header = decodeHeader(pages, offset);
    const rest = pages.subarray(PAGE_BYTES);
    expect(header).toMatchObject({ deviceGuid, spanBytes, poolGuid: config.guid });
    expect(decodeConfig(header, rest)).toEqual(config);
    expect(decodeHeader(flipped(pages, bit % (8 * RECORD_BYTES)), offset)).toBeUndefined();
    expect(decodeConfig(header, flipped(rest, bit % (8 * header.configBytes)))).toBeUndefined();
  });
});

test('a sealed header with wild content is refused, or keeps every read inside the label', () => {
  const outcomes = new Set();
  holds(
    any.scribbled(
      label.map((each) => encodeLabel(each, 0)),
      80,
    ),
    (pages) => {
      sector.seal(pages, 'OCFMMPLB', 0);
      const header = any.orClearError(() => decodeHeader(pages, 0));
      outcomes.add(typeof header);
      if (!header) return;
      expect(header.configBytes).toBeLessThanOrEqual(MAX_CONFIG_BYTES);
      expect(header.spanBytes).toBeGreaterThanOrEqual(MIN_DEVICE_BYTES);
      expect(header.spanBytes % LABEL_BYTES).toBe(0);
      const config = any.orClearError(() => decodeConfig(header, pages.subarray(PAGE_BYTES)));
      if (config) expect(config.guid).toBe(header.poolGuid);
    },
  );
  expect(outcomes).toEqual(new Set(['object', 'undefined']));
});

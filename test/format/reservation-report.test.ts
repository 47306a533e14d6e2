import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeNvmeReport, decodeScsiHolder, decodeScsiKeys } from '../../src/format/reservation-report.ts';

const [A, B] = ['4d4d0123456789ab', '00000000000000f1'];

function scsi(body: string, length = body.length / 2): Buffer {
  return Buffer.from(`00000007${length.toString(16).padStart(8, '0')}${body}`, 'hex');
}

/** The sizes and offsets are those of the NVMe base specification. */
function nvme(form, keys, { holder = -1, type = holder < 0 ? 0 : 3 } = {}): Buffer {
  const [size, keyAt] = form === 'long' ? [64, 8] : [24, 16];
  const report = Buffer.alloc(size * (keys.length + 1));
  report[4] = type;
  report.writeUInt16LE(keys.length, 5);
  keys.forEach((key, at) => {
    report[size * (at + 1) + 2] = Number(at === holder);
    report.writeBigUInt64LE(BigInt(`0x${key}`), size * (at + 1) + keyAt);
  });
  return report;
}

test('SCSI gives a key for each path, and nothing beyond the stated length', () => {
  expect(decodeScsiKeys(scsi(''))).toEqual([]);
  expect(decodeScsiKeys(scsi(A + A + B))).toEqual([A, A, B]);
  expect(decodeScsiKeys(scsi(A + B, 8))).toEqual([A]);
  expect(decodeScsiHolder(scsi(`${B}0000000000050000`))).toBe(B);
  expect(decodeScsiHolder(scsi(A, 0))).toBeUndefined();
});

test.each(['short', 'long'])('NVMe gives the keys and the holder, with %s host identifiers', (form) => {
  expect(decodeNvmeReport(nvme(form, []), form)).toEqual({ keys: [] });
  expect(decodeNvmeReport(nvme(form, [A, B]), form)).toEqual({ keys: [A, B] });
  expect(decodeNvmeReport(nvme(form, [A, B], { holder: 1 }), form)).toEqual({ keys: [A, B], holder: B });
  expect(decodeNvmeReport(nvme(form, [A], { type: 5 }), form).holder).toBe('0'.repeat(16));
});

test('a report that is cut short anywhere is refused', () => {
  for (const [report, decode] of [
    [scsi(A + B), decodeScsiKeys],
    [scsi(A + B), decodeScsiHolder],
    ...['short', 'long'].map((form) => [nvme(form, [A, B]), (bytes) => decodeNvmeReport(bytes, form)]),
  ]) {
    for (let end = 0; end < report.length; end++) expect(() => decode(report.subarray(0, end))).toThrow(/cut short/);
  }
  expect(() => decodeScsiKeys(scsi(A, 0xffffffff))).toThrow(/cut short/);
});

test('any bytes give well-formed keys, or that refusal', () => {
  // Mostly zeros, or the lengths would hardly ever fit.
  const byte = fc.oneof({ arbitrary: fc.constant(0), weight: 6 }, fc.nat(3), fc.nat(255));
  const decoders = [
    (bytes) => ({ keys: decodeScsiKeys(bytes), holder: decodeScsiHolder(bytes) }),
    ...['short', 'long'].map((form) => (bytes) => decodeNvmeReport(bytes, form)),
  ];
  const check = (bytes, decode) => {
    let state;
    try {
      state = decode(Buffer.from(bytes));
    } catch (error) {
      return void expect(error.message).toMatch(/cut short/);
    }
    for (const key of [...state.keys, state.holder ?? A]) expect(key).toMatch(/^[0-9a-f]{16}$/);
  };
  fc.assert(fc.property(fc.array(byte, { maxLength: 300, size: 'max' }), fc.constantFrom(...decoders), check), {
    numRuns: 1000,
  });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeU64 } from '../../src/base/bytes.ts';

test('a number is written as a BigInt would be', () => {
  const roundTrip = (value) => {
    const bytes = Buffer.alloc(10);
    writeU64(bytes, 1, value);
    expect([bytes[0], bytes.readBigUInt64LE(1), bytes[9]]).toEqual([0, BigInt(value), 0]);
  };
  fc.assert(fc.property(fc.maxSafeNat(), roundTrip), { examples: [[2 ** 31], [2 ** 32], [2 ** 63]] });
});

test.for([-1, 0.5, NaN, 2 ** 64])('%d is refused', (value) => {
  expect(() => writeU64(Buffer.alloc(8), 0, value)).toThrow(RangeError);
});

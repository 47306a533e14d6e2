import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeNvList } from '../../../src/format/foreign/nvlist.ts';
import { decodeZfsConfig } from '../../../src/format/foreign/zfs-config.ts';
import { decodeRing, newestUberblock, packedZfsConfig } from '../../../src/format/foreign/zfs-label.ts';
import { FormatError } from '../../../src/format/sector.ts';
import { firstLabel, TANK_GUID, VAULT_GUID } from '../../support/zfs-fixtures.ts';
import { packNvList, zfsLabel } from '../../support/zfs-writer.ts';

const SEEDED = { seed: 6, numRuns: 500 };
const configOf = (name) => decodeZfsConfig(packedZfsConfig(firstLabel(name), 0));
const newestOf = (name) => newestUberblock(decodeRing(firstLabel(name), 0));

describe('labels written by OpenZFS', () => {
  test('an imported mirror with multihost', () => {
    expect(configOf('tank-m1-t0')).toMatchObject({
      state: 'active',
      pool: 'tank',
      poolGuid: TANK_GUID,
      hostname: 'node-a',
      hostid: 4369,
      topCount: 1,
      top: { type: 'mirror', ashift: 12, children: [{ path: '/dev/vda1' }, { path: '/dev/vdb1' }] },
    });
    const [before, after] = [newestOf('tank-m1-t0'), newestOf('tank-m1-t1')];
    expect(before.multihost).toMatchObject({ intervalMs: 1000, failIntervals: 10 });
    expect(after.txg).toBeGreaterThan(before.txg);
    expect(after.wallTimeMs).toBeGreaterThanOrEqual(before.wallTimeMs + 4000);
    expect(configOf('tank-m1').state).toBe('exported');
  });

  test('raidz2 with a log, a cache and a spare', () => {
    const { top, poolGuid, guid } = configOf('vault-r3');
    expect([poolGuid, top.type, top.parity, top.children.length]).toEqual([VAULT_GUID, 'raidz', 2, 4]);
    expect(top.children[2].guid).toBe(guid);
    expect(configOf('vault-rlog').top).toMatchObject({ id: 1, bias: 'log' });
    expect([configOf('vault-rcache').state, configOf('vault-rspare').state]).toEqual(['cache', 'spare']);
    expect(newestOf('vault-r1').multihost).toBeUndefined();
  });

  test('the checksums cover every byte, and the position', () => {
    const label = firstLabel('tank-m1-t0');
    expect([packedZfsConfig(label, 256 * 1024), decodeRing(label, 256 * 1024)]).toEqual([undefined, []]);
    const flipped = (at) => Buffer.from(label).fill(label[at] ^ 1, at, at + 1);
    const inConfig = fc.integer({ min: 16 * 1024, max: 128 * 1024 - 1 });
    fc.assert(
      fc.property(inConfig, (at) => packedZfsConfig(flipped(at), 0) === undefined),
      SEEDED,
    );
    const slot = 128 * 1024 + 10 * 4096;
    const whole = decodeRing(label, 0).length;
    fc.assert(
      fc.property(fc.nat(4095), (at) => decodeRing(flipped(slot + at), 0).length === whole - 1),
      SEEDED,
    );
  });
});

test.for([10, 11, 12, 13, 14, 16].flatMap((shift) => [false, true].map((bigEndian) => ({ shift, bigEndian }))))(
  'a ring with slots of 2^$shift bytes, big-endian: $bigEndian',
  ({ shift, bigEndian }) => {
    const multihost = { intervalMs: 250, failIntervals: 7 };
    const uberblocks = Array.from({ length: 2 ** (17 - shift) }, (_, seq) => ({
      txg: 9,
      multihost: { ...multihost, seq },
    }));
    const label = zfsLabel(2 ** 40, { state: 0, guid: 5 }, { uberblocks, slotBytes: 2 ** shift, bigEndian });
    expect(decodeZfsConfig(packedZfsConfig(label, 2 ** 40)).guid).toBe('5');
    const ring = decodeRing(label, 2 ** 40);
    expect(ring).toHaveLength(uberblocks.length);
    expect(newestUberblock(ring)).toMatchObject({
      txg: 9n,
      multihost: { ...multihost, seq: ring.length - 1, delayMs: 250 },
    });
  },
);

describe('hostile input', () => {
  test('any list comes back as it was packed', () => {
    const number = fc.bigInt(0n, 2n ** 64n - 1n);
    const { list } = fc.letrec((tie) => ({
      list: fc.dictionary(fc.stringMatching(/^[a-z]{1,9}$/), tie('value'), { maxKeys: 4, noNullPrototype: true }),
      value: fc.oneof(
        { maxDepth: 3 },
        number,
        fc.string({ unit: 'grapheme' }),
        fc.array(number),
        tie('list'),
        fc.array(tie('list'), { maxLength: 3 }),
      ),
    }));
    const plain = (value) =>
      value instanceof Map
        ? Object.fromEntries([...value].map(([name, each]) => [name, plain(each)]))
        : Array.isArray(value)
          ? value.map(plain)
          : value;
    fc.assert(
      fc.property(list, (each) => void expect(plain(decodeNvList(packNvList(each)))).toEqual(each)),
      SEEDED,
    );
  });

  test('a real configuration with any words changed is read, or refused with a FormatError', () => {
    const packed = packedZfsConfig(firstLabel('vault-r1'), 0).subarray(0, 4096);
    const word = fc.oneof(fc.nat(40), fc.constantFrom(2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1), fc.nat(2 ** 31));
    const outcomes = new Set();
    const property = fc.property(fc.array(fc.tuple(fc.nat(599), word), { minLength: 1, maxLength: 4 }), (changes) => {
      const bytes = Buffer.from(packed);
      for (const [at, value] of changes) bytes.writeUInt32BE(value, 4 * at);
      try {
        outcomes.add(typeof decodeZfsConfig(bytes));
      } catch (error) {
        expect(error).toBeInstanceOf(FormatError);
        outcomes.add('refused');
      }
    });
    fc.assert(property, { ...SEEDED, numRuns: 5000 });
    expect(outcomes).toEqual(new Set(['object', 'refused']));
  });

  test('depth, counts and text are bounded', () => {
    const nested = Array.from({ length: 1000 }).reduce((inner) => ({ inner }), {});
    expect(() => decodeNvList(packNvList(nested))).toThrow('nested more than 16 deep');
    const endless = packNvList({ a: [{}] });
    endless.writeUInt32BE(2 ** 32 - 1, 32);
    expect(() => decodeNvList(endless)).toThrow('points past its end');
    expect(() => decodeZfsConfig(packNvList({ state: 0, guid: 1, vdev_children: 2n ** 60n }))).toThrow(
      'more than 65536',
    );
    const { hostname, pool } = decodeZfsConfig(
      packNvList({ state: 0, guid: 1, hostname: '\x1b[2J', name: 'x'.repeat(9999) }),
    );
    expect([hostname, pool.length]).toEqual(['\\u{1b}[2J', 256]);
  });
});

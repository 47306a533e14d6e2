// A mirror of two images with made-up labels and meta objects, for the states that real ZFS passes through quickly.
import { describe, test } from 'vitest';
import { Regions } from '../../src/disks/region.ts';
import { expandLz4 } from '../../src/format/foreign/zfs-compression.ts';
import { withHelper } from '../../src/linux/helper.ts';
import { hasCaughtUp } from '../../src/probe/zfs-catch-up.ts';
import { makeImage, MIB } from '../support/loop.ts';
import { testScope } from '../support/test-scope.ts';
import { writeAt } from '../support/zfs-fixtures.ts';
import { writeZfsLabels } from '../support/zfs-writer.ts';

const SINCE_TXG = 10n;
const DTL = 3;

/** Writes a block without compression, and returns its pointer. */
function store(image, offset, block) {
  writeAt(image, 4 * MIB + offset, block);
  const pointer = Buffer.alloc(128);
  const sectors = BigInt(block.length / 512);
  pointer.writeBigUInt64LE(sectors, 0);
  pointer.writeBigUInt64LE(BigInt(offset / 512), 8);
  pointer.writeBigUInt64LE((1n << 63n) | (7n << 40n) | (2n << 32n) | ((sectors - 1n) * 0x10001n), 48);
  let [a, b, c, d] = [0n, 0n, 0n, 0n];
  for (let at = 0; at < block.length; at += 4) d += c += b += a += BigInt(block.readUInt32LE(at));
  [a, b, c, d].forEach((sum, at) => pointer.writeBigUInt64LE(BigInt.asUintN(64, sum), 96 + 8 * at));
  return pointer;
}

function storeMetaObjects(image, { missingTxgs, type }) {
  const dnodes = Buffer.alloc(4096);
  dnodes.set([type, 14, 1, 1], 512 * DTL);
  dnodes.writeUInt32LE(missingTxgs && 24, 512 * DTL + 200);
  dnodes.writeUInt32LE(missingTxgs, 512 * DTL + 208);
  const objectSet = Buffer.alloc(1024);
  objectSet.set([10, 14, 1, 3, 0, 0, 0, 0, dnodes.length / 512]);
  store(image, 8192, dnodes).copy(objectSet, 64);
  return store(image, 4096, objectSet);
}

function verdict(context, { missingTxgs = 0, type = 8, flags, txgs = [11, 12, 13], configTxgs = [12, 12], spoil }) {
  const scope = testScope(context);
  const images = [0, 1].map(() => makeImage(scope, { sizeMiB: 8 }));
  const root = storeMetaObjects(images[0], { missingTxgs, type });
  const children = [
    { type: 'disk', guid: 100 },
    { type: 'disk', id: 1, guid: 101, DTL, ...flags },
  ];
  for (const [at, image] of images.entries()) {
    const vdev_tree = { type: 'mirror', guid: 2, children };
    const config = { state: 0, pool_guid: 1, guid: 100 + at, txg: configTxgs[at], vdev_tree };
    writeZfsLabels(image, config, { uberblocks: (at ? txgs : [11, 12, 13]).map((txg) => ({ txg, root })) });
  }
  if (spoil) writeAt(images[0], 4 * MIB + 8192, Buffer.from('damage'));
  return withHelper((helper) =>
    Regions.during(helper, async (regions) => {
      const [other, leg] = await Promise.all(images.map((image) => regions.open(image)));
      return hasCaughtUp(leg, async () => [other], SINCE_TXG).catch(({ message }) => message);
    }),
  );
}

describe('a leg has caught up', () => {
  test.for([
    ['with new uberblocks and an empty log', {}, true],
    ['not while its log has entries, whatever its labels say', { missingTxgs: 5 }, false],
    ['not before a write that failed earlier must have been logged', { txgs: [10, 12, 13] }, false],
    ['not while it is being attached', { flags: { resilver_txg: 9 } }, false],
    ['not while it is being rebuilt', { flags: { rebuild_txg: 9 } }, false],
    ['not while its resilver is put off', { flags: { 'com.datto:resilver_defer': true } }, false],
    ['not while it is faulted', { flags: { faulted: 1 } }, false],
    ['not by a configuration that is out of date', { configTxgs: [12, 5], flags: { DTL: undefined } }, false],
    ['not by a configuration that is not committed', { configTxgs: [14, 14] }, false],
    ['not by a log that is damaged', { spoil: true }, 'no copy of a ZFS block has the right checksum'],
    ['not by an object that has been freed', { type: 0 }, 'a ZFS label names no dirty time log'],
  ])('%s', async ([, state, expected], context) => context.expect(await verdict(context, state)).toBe(expected));
});

test('LZ4 repeats what overlaps, and refuses what points outside the block', ({ expect }) => {
  const block = (hex) => Buffer.from(`${(hex.length / 2).toString(16).padStart(8, '0')}${hex}0000`, 'hex');
  expect(expandLz4(block('2f61620200ff011063'), 278).toString()).toBe(`${'ab'.repeat(138)}ac`);
  expect(() => expandLz4(block('2061620300'), 6)).toThrow(/cannot be decompressed/);
  expect(() => expandLz4(block('2f61620200ff01'), 100)).toThrow(/cannot be decompressed/);
});

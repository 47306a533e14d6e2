// The images in golden/ are format version 1 as released, and with its later features. They never change: a new version gets new ones.
// Offsets are written out here from docs/format.md, so that the code cannot drift from the specification unseen.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, inflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { hasTool, makeImage, tool } from '../support/loop.ts';
import { importArgs, makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const KIB = 1024;
const NAMES = ['wrapped', 'beside', 'witness', 'spare'];
const golden = (name) => gunzipSync(readFileSync(new URL(`golden/v1-${name}.img.gz`, import.meta.url)));
const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();

function unpack(scope) {
  return NAMES.map((name) => {
    writeFileSync(`${scope.folder}/${name}.img`, golden(name));
    return `${scope.folder}/${name}.img`;
  });
}

function readRecord(image, offset, magic) {
  const record = image.subarray(offset, offset + 512);
  const position = Buffer.alloc(8);
  position.writeBigUInt64LE(BigInt(offset));
  expect([record.toString('latin1', 0, 8), record.readUInt32LE(8)]).toEqual([magic, 1]);
  expect(record.subarray(480)).toEqual(sha256(position, record.subarray(0, 480)));
  return {
    record,
    u32: (at) => record.readUInt32LE(at),
    u64: (at) => Number(record.readBigUInt64LE(at)),
    guid: (at) => record.toString('hex', at, at + 8),
    name: (at) => record.toString('utf8', at, at + 64).replace(/\0+$/, ''),
  };
}

/** A reader that shares no code with the product. */
function readBySpecification(image) {
  const span = image.length - (image.length % (256 * KIB));
  return [0, 256 * KIB, span - 512 * KIB, span - 256 * KIB].map((start) => {
    const header = readRecord(image, start + 16 * KIB, 'OCFMMPLB');
    const packed = image.subarray(start + 20 * KIB).subarray(0, header.u32(12));
    expect([header.u64(16), header.u64(32)]).toEqual([0, span]);
    expect(header.record.subarray(48, 80)).toEqual(sha256(packed));
    const signature = start === 0 && image.toString('latin1', 0, 15) === 'mpoolDevocf-mmp' ? 66 : 0;
    expect(image.subarray(start + signature, start + 16 * KIB).every((byte) => byte === 0)).toBe(true);
    expect(image.subarray(start + 128 * KIB, start + 244 * KIB).every((byte) => byte === 0)).toBe(true);
    const blocks = [244, 248, 252].map((kib) => {
      const { u32, u64, guid, name } = readRecord(image, start + kib * KIB, 'OCFMMPHB');
      return {
        ...{ kind: u32(12), pool: guid(16), device: guid(24), openId: guid(32), seq: u64(40), serial: u64(48) },
        ...{ epoch: u64(56), generation: u64(64), time: u64(72), interval: u32(80), delay: u32(84), hostid: u32(88) },
        ...{ node: name(96), cluster: name(160) },
      };
    });
    const config = packed.length > 0 ? JSON.parse(inflateRawSync(packed).toString()) : undefined;
    return { device: header.guid(24), pool: header.guid(40), config, blocks };
  });
}

test('the golden images follow the specification', () => {
  const [wrapped, beside, witness, spare] = NAMES.map((name) => readBySpecification(golden(name))[3]);
  expect(wrapped.blocks[2]).toEqual({
    ...{ kind: 2, pool: 'fedcba9876543210', device: '0123456789abcde0', openId: '1122334455667788', seq: 11 },
    ...{ serial: 111, epoch: 3, generation: 7, time: 1797000000011, interval: 500, delay: 9, hostid: 0xa1b2c3d4 },
    ...{ node: 'node-a', cluster: 'prod' },
  });
  expect(wrapped.config.groups[0].members[0].layout).toEqual({ kind: 'wrapped', index: 0, dataBytes: 512 * KIB });
  expect([beside.config, witness.config]).toEqual([wrapped.config, wrapped.config]);
  expect(spare).toMatchObject({ pool: '0000000000000000', config: undefined, blocks: Array(3).fill({ kind: 3 }) });
});

test('inspect reads the golden images', async () => {
  const scope = testScope();
  const [a] = makeNodes(scope, 1);
  const owner = { node: 'node-a', cluster: 'prod', hostid: 0xa1b2c3d4, seq: 11, intervalMs: 500, delayMs: 9 };
  const member = { content: 'mmp', pool: 'tank', poolGuid: 'fedcba9876543210', generation: 7, activity: 'idle', owner };
  expect((await a.json('inspect', ...unpack(scope))).devices).toMatchObject([
    ...['wrapped', 'beside', 'witness'].map((layout, at) => ({ ...member, layout, guid: `0123456789abcde${at}` })),
    { content: 'mmp-spare', activity: 'clean', guid: '0123456789abcde3' },
  ]);
});

testIf({ 'mkfs.ext4': hasTool('mkfs.ext4') })(
  'the golden pool imports whole, and is written back to specification',
  async () => {
    const scope = testScope();
    const [wrapped] = unpack(scope);
    const data = makeImage(scope, { sizeMiB: 8 });
    tool('mkfs.ext4', ['-q', '-U', '11111111-2222-3333-4444-555555555555', data]);
    const [, b] = makeNodes(scope, 2, { MMP_CLUSTER_NAME: 'next' });
    const status = await b.json(...importArgs([scope.folder]));
    expect(status).toMatchObject({ state: 'online', previousOwner: { node: 'node-a', cluster: 'prod' } });
    expect(status.devices[1].data).toBe(data);
    await b.until(({ generation }) => generation > 7);
    await b.ok('export', 'tank');

    const image = readFileSync(wrapped);
    const before = readBySpecification(golden('wrapped'))[0].config;
    for (const { config, blocks } of readBySpecification(image)) {
      expect(config).toMatchObject({
        ...before,
        epoch: expect.any(Number),
        generation: expect.any(Number),
        lastUnclean: {},
      });
      const block = { kind: 3, openId: status.openId, epoch: 4, interval: 500, node: 'node-b', cluster: 'next' };
      expect(blocks).toMatchObject(Array(3).fill(block));
    }
    expect(image.subarray(1024 * KIB, 1536 * KIB).equals(golden('wrapped').subarray(1024 * KIB, 1536 * KIB))).toBe(
      true,
    );
  },
);

test('the golden image of a shared pool follows the specification, and imports whole', async () => {
  const image = golden('shared');
  const header = readRecord(image, 16 * KIB, 'OCFMMPLB');
  const config = JSON.parse(inflateRawSync(image.subarray(20 * KIB).subarray(0, header.u32(12))).toString());
  expect(header.u64(16)).toBe(0b1100);
  const lost = { node: 'node-b', cluster: 'prod', place: 1 };
  expect(config).toMatchObject({
    sharing: { owners: 2, unclean: [lost] },
    evicted: [{ node: 'node-b', by: 'node-a' }],
  });
  const place = (index) =>
    [0, 1, 2, 3, 4, 5].map((slot) => readRecord(image, (512 + 24 * index + 4 * slot) * KIB, 'OCFMMPHB'));
  const [beat] = place(0).toSorted((one, other) => other.u64(48) - one.u64(48));
  expect([beat.u32(12), beat.name(96), beat.u64(240), beat.u64(248)]).toEqual([
    2,
    'node-a',
    config.epoch,
    config.generation,
  ]);
  for (const index of [1, 15])
    expect(place(index).map(({ u32 }) => [u32(12), u32(92)])).toEqual(Array(6).fill([3, 0b10]));

  const scope = testScope();
  writeFileSync(`${scope.folder}/shared.img`, image);
  const [, b, c] = makeNodes(scope, 3, { MMP_CLUSTER_NAME: 'prod' });
  expect((await b.run(...importArgs([scope.folder]))).stderr).toContain('node-a has evicted node-b');
  const { sharing } = await c.json(...importArgs([scope.folder]));
  expect(sharing).toMatchObject({ place: 1, occupants: [{ node: 'node-a' }, { node: 'node-c' }], unclean: [lost] });
});

import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { crc32 } from '../../../src/format/foreign/crc.ts';
import { readPartitionTable } from '../../../src/format/foreign/partitions.ts';
import { hasTool, makeImage, tool } from '../../support/loop.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';

const test = testIf({ sfdisk: hasTool('sfdisk') });
const GPT = 'label: gpt\nsize=1MiB\nsize=2MiB';
const DOS = 'label: dos\nlabel-id: 0x00c0ffee\nsize=1MiB\ntype=5\nsize=1MiB\nsize=1MiB';

function partitioned(script) {
  const image = makeImage(testScope(), { sizeMiB: 8 });
  tool('sfdisk', ['--quiet', '--no-reread', '--no-tell-kernel', image], script);
  return {
    bytes: readFileSync(image),
    listed: JSON.parse(tool('sfdisk', ['--json', image])).partitiontable.partitions,
  };
}

function tableOf(bytes) {
  let reads = 0;
  async function read(offset, length) {
    if (offset + length > bytes.length || ++reads > 300) throw new Error('out of bounds');
    return bytes.subarray(offset, offset + length);
  }
  return readPartitionTable({ sizeBytes: bytes.length, sectorBytes: 512, read });
}

const extentOf = ({ start, size }) => ({ offset: 512 * start, length: 512 * size });

test('a GPT is read as sfdisk reads it, if need be from its backup', async () => {
  const { bytes, listed } = partitioned(GPT);
  const partitions = listed.map((each, at) => ({ number: at + 1, ...extentOf(each), uuid: each.uuid.toLowerCase() }));
  expect(await tableOf(bytes)).toMatchObject({ kind: 'gpt', partitions });
  bytes[1024 + 32] ^= 1;
  expect(await tableOf(bytes)).toMatchObject({ kind: 'gpt', partitions });
});

test('an MBR with logical partitions', async () => {
  const { bytes, listed } = partitioned(DOS);
  expect((await tableOf(bytes)).partitions).toMatchObject([
    { number: 1, ...extentOf(listed[0]), uuid: '00c0ffee-01' },
    { number: 5, ...extentOf(listed[2]) },
    { number: 6, ...extentOf(listed[3]) },
  ]);
});

test('a hostile table takes few reads, and yields only partitions inside the disk', async () => {
  const [gpt, dos] = [partitioned(GPT), partitioned(DOS)];
  const link = 512 * dos.listed[1].start;
  const words = (start, count) => Array.from({ length: count }, (_, at) => start + 4 * at);
  const value = fc.oneof(fc.nat(20_000), fc.constantFrom(0, 5, 2 ** 31, 2 ** 32 - 1));
  for (const [{ bytes }, places] of [
    [gpt, [524, ...words(584, 4), ...words(1056, 4)]],
    [dos, [...words(446, 8), ...words(link + 446, 8)]],
  ]) {
    const changes = fc.array(fc.tuple(fc.constantFrom(...places), value), { maxLength: 3 });
    const original = places.map((at) => [at, bytes.readUInt32LE(at)]);
    const property = fc.asyncProperty(changes, async (each) => {
      for (const [at, word] of [...original, ...each]) bytes.writeUInt32LE(word, at);
      if (bytes === gpt.bytes) {
        bytes.writeUInt32LE(~crc32(~0, bytes.subarray(1024, 1024 + 128 * 128)) >>> 0, 600);
        bytes.writeUInt32LE(~crc32(~0, bytes.fill(0, 528, 532).subarray(512, 604)) >>> 0, 528);
      }
      for (const { offset, length } of (await tableOf(bytes))?.partitions ?? []) {
        expect(offset > 0 && length > 0 && offset + length <= bytes.length).toBe(true);
      }
    });
    await fc.assert(property, { seed: 6, numRuns: 300 });
  }
});

import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeExt4MmpBlock, decodeExt4Superblock } from '../../../src/format/foreign/ext4.ts';
import { FormatError } from '../../../src/format/sector.ts';
import { hasTool, makeImage, tool } from '../../support/loop.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';

const UUID = '0b1c2d3e-4f50-4172-8394-a5b6c7d8e9fa';

for (const [blockBytes, features] of [
  ['1024', 'mmp,metadata_csum,^metadata_csum_seed'],
  ['4096', 'mmp,metadata_csum,metadata_csum_seed'],
  ['4096', 'mmp,^metadata_csum,^metadata_csum_seed'],
]) {
  testIf({ e2fsprogs: hasTool('mkfs.ext4') })(`what mkfs.ext4 -b ${blockBytes} -O ${features} writes`, () => {
    const image = makeImage(testScope(), { sizeMiB: 16 });
    tool('mkfs.ext4', [
      '-q',
      '-b',
      blockBytes,
      '-O',
      features,
      '-E',
      'mmp_update_interval=7',
      '-L',
      'home',
      '-U',
      UUID,
      image,
    ]);
    const bytes = readFileSync(image);
    const { mmp, ...names } = decodeExt4Superblock(bytes.subarray(1024, 2048), bytes.length);
    expect([names, mmp.intervalMs]).toEqual([{ uuid: UUID, label: 'home' }, 7000]);
    const record = bytes.subarray(mmp.offset, mmp.offset + 1024);
    expect(decodeExt4MmpBlock(record, mmp.checksumSeed)).toMatchObject({ state: 'clean', node: hostname() });
    record[500] ^= 1;
    expect(decodeExt4MmpBlock(record, mmp.checksumSeed) === undefined).toBe(!features.includes('^metadata_csum,'));
  });
}

test('a hostile superblock never leads outside its device', () => {
  const outcomes = new Set();
  const block = fc.oneof(fc.bigInt(0n, 2000n), fc.bigInt(0n, 2n ** 64n - 1n));
  const record = fc.uint8Array({ minLength: 1024, maxLength: 1024 });
  const property = fc.property(record, fc.nat(8), block, (noise, logBlockBytes, mmpBlock) => {
    const bytes = Buffer.from(noise);
    bytes.writeUInt16LE(0xef53, 0x38);
    bytes.writeUInt32LE(logBlockBytes, 0x18);
    bytes.writeBigUInt64LE(mmpBlock, 0x168);
    let superblock;
    try {
      superblock = decodeExt4Superblock(bytes, 2 ** 20);
    } catch (error) {
      expect(error).toBeInstanceOf(FormatError);
      return void outcomes.add('refused');
    }
    if (superblock?.mmp) outcomes.add('read');
    expect(superblock?.mmp?.offset ?? 0).toBeLessThanOrEqual(2 ** 20 - 1024);
    bytes.writeUInt32LE(0x004d4d50);
    expect(`${superblock?.label}${decodeExt4MmpBlock(bytes, undefined).node}`).not.toMatch(/\p{Cc}/u);
  });
  fc.assert(property, { seed: 6, numRuns: 300 });
  expect(outcomes).toEqual(new Set(['read', 'refused']));
});

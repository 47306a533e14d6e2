// The cases that LVM's tools do not make on demand. test/operations/setup/command.test.ts reads what they do make.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readVolumeGroup } from '../../../src/format/foreign/lvm.ts';

const [AREA, AREA_BYTES] = [4096, 8192];
const TEXT =
  'data {\nid = "x"\nsystem_id = "node-a"\nlock_type = "dlm"\nphysical_volumes {\npe_start = 8\npe_start = 8\n';

function volume(offset) {
  const bytes = Buffer.alloc(AREA + AREA_BYTES);
  const put = (at, value) => bytes.writeBigUInt64LE(BigInt(value), at);
  bytes.write('LABELONE', 512);
  bytes.writeUInt32LE(32, 512 + 20);
  put(512 + 72, AREA + AREA_BYTES);
  put(512 + 104, AREA);
  bytes.write(' LVM2 x[5A%r0N*>', AREA + 4);
  [AREA_BYTES, offset, TEXT.length].forEach((value, at) => put(AREA + 32 + 8 * at, value));
  const fitting = bytes.write(TEXT, AREA + offset);
  bytes.write(TEXT.slice(fitting), AREA + 512);
  return bytes;
}

function deviceOf(bytes) {
  const read = async (offset, length) => {
    if (length <= 0 || offset + length > bytes.length) throw new Error('a read past the end');
    return bytes.subarray(offset, offset + length);
  };
  return { sizeBytes: bytes.length, read };
}

test.each([512, AREA_BYTES - 2])('metadata at byte %i of its ring is read whole', async (offset) => {
  expect(await readVolumeGroup(deviceOf(volume(offset)))).toEqual({
    name: 'data',
    hasSystemId: true,
    isLocked: true,
    volumes: 2,
  });
});

test('damage gives no read past the end, and no name that is not one', async () => {
  const places = fc.oneof(fc.integer({ min: 512, max: 640 }), fc.integer({ min: AREA, max: AREA + 56 }));
  const property = fc.asyncProperty(fc.array(fc.tuple(places, fc.nat(255))), async (changes) => {
    const bytes = volume(512);
    for (const [at, value] of changes) bytes[at] = value;
    expect((await readVolumeGroup(deviceOf(bytes)))?.name ?? 'none').toMatch(/^[\w+.-]+$/);
  });
  await fc.assert(property, { seed: 1, numRuns: 2000 });
});

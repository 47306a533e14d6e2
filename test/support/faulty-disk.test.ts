import { constants, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { execa } from 'execa';
import { expect } from 'vitest';
import { canFault, faultyDisk } from './faulty-disk.ts';
import { attachLoop, canLoop, hasTool, makeImage } from './loop.ts';
import { testIf } from './requires.ts';
import { testScope } from './test-scope.ts';

const write = (path) =>
  execa('dd', [`of=${path}`, 'bs=4k', 'seek=1', 'oflag=direct', 'conv=notrunc'], { input: block });
const read = (path) => execa('dd', [`if=${path}`, 'bs=4k', 'skip=1', 'count=1', 'iflag=direct']);
const block = 'x'.repeat(4096);

testIf({ fuse: canFault })('a faulty disk fails, counts and delays as told', async () => {
  const scope = testScope();
  const disk = await faultyDisk(scope, makeImage(scope, { sizeMiB: 1 }));
  await disk.failWrites();
  await expect(write(disk.path)).rejects.toThrow('Input/output error');
  await read(disk.path);
  await disk.failReads();
  await expect(read(disk.path)).rejects.toThrow('Input/output error');
  await write(disk.path);
  expect(readFileSync(disk.image, 'latin1').slice(4096, 8192)).toBe(block);
  expect([await disk.writes(), await disk.writtenSectors(), await disk.writtenSectors(0, 4096)]).toEqual([1, 8, 0]);

  await disk.delay(100);
  const file = await open(disk.path, constants.O_RDONLY | constants.O_DIRECT);
  scope.defer(() => file.close());
  const startMs = performance.now();
  await file.read(Buffer.alloc(4096), 0, 4096, 0);
  expect(performance.now() - startMs).toBeGreaterThan(98);
});

testIf({ fuse: canFault, loop: canLoop, sfdisk: hasTool('sfdisk') })(
  'a hung disk holds up neither its neighbour nor the clean-up',
  async () => {
    const scope = testScope();
    const image = makeImage(scope, { partitionsMiB: [8, 8] });
    const [hung, other] = [await faultyDisk(scope, image), await faultyDisk(scope, image)];
    const [viaHung, viaOther] = [hung, other].map((disk) => attachLoop(scope, disk.path).partition(2));
    await hung.hang();
    const writing = write(viaHung);
    await expect.poll(hung.waiting, { timeout: 30_000 }).toBeGreaterThan(0);
    expect((await read(viaOther)).stdout).not.toBe(block);
    await hung.ok();
    await writing;
    expect((await read(viaOther)).stdout).toBe(block);

    await hung.hang();
    const reading = read(viaHung);
    scope.defer(() => reading);
  },
);

import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect } from 'vitest';
import { attachLoop, detachLoops } from '../../src/gate/loops.ts';
import { Helper } from '../../src/linux/helper.ts';
import { codedError } from '../../src/linux/helper-wire.ts';
import { canLoop, makeImage, MIB } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

async function setUp() {
  const scope = testScope();
  const image = makeImage(scope, { sizeMiB: 8 });
  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  async function attach(shape, through = helper) {
    const loop = await attachLoop(through, image, shape);
    scope.defer(() => detachLoops([loop]));
    const read = (name) => readFileSync(`/sys/block/${basename(loop.path)}/${name}`, 'utf8').trim();
    const names = ['size', 'ro', 'loop/backing_file', 'loop/offset', 'loop/dio', 'loop/partscan', 'loop/autoclear'];
    return { path: loop.path, facts: names.map(read) };
  }
  return { image, helper, attach };
}

testIf({ loop: canLoop })('the helper makes the same device as losetup does for an older kernel', async () => {
  const { image, helper, attach } = await setUp();
  const attachLoop = () => Promise.reject(codedError('EINVAL', 'invalid argument'));
  const onOldKernel = { open: async (...args) => Object.assign(await helper.open(...args), { attachLoop }) };
  for (const [shape, facts] of [
    [{ offsetBytes: MIB }, ['14336', '0', image, `${MIB}`, '1', '0', '0']],
    [
      { offsetBytes: 4096, lengthBytes: MIB, partitions: true, readOnly: true },
      ['2048', '1', image, '4096', '1', '1', '0'],
    ],
  ]) {
    expect((await attach(shape)).facts).toEqual(facts);
    expect((await attach(shape, onOldKernel)).facts).toEqual(facts);
  }
});

testIf({ loop: canLoop })('each of many that are asked for at once gets a device of its own', async () => {
  const { attach } = await setUp();
  const offsets = Array.from({ length: 16 }, (_, at) => at * 4096);
  const loops = await Promise.all(offsets.map((offsetBytes) => attach({ offsetBytes })));
  expect(new Set(loops.map(({ path }) => path)).size).toBe(offsets.length);
  expect(loops.map(({ facts }) => Number(facts[3]))).toEqual(offsets);
});

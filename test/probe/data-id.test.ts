import { copyFileSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Helper } from '../../src/linux/helper.ts';
import { bestMatch, identifyData, locateData } from '../../src/probe/data-id.ts';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { attachLoop, canLoop, hasTool, makeImage, tool } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { zfsImage } from '../support/zfs-fixtures.ts';
import { writeImported } from '../support/zfs-writer.ts';

const needs = { e2fsprogs: hasTool('mkfs.ext4'), mkswap: hasTool('mkswap') };
let helper;
beforeAll(async () => void (helper = await Helper.start()));
afterAll(() => helper.stop());

const locate = async (name, ...hints) => (await locateData(helper, [name], hints)).get(name.dataId);

testIf(needs)('a blank image is found after mkfs and a rename, and its old name misleads nobody', async () => {
  const scope = testScope();
  const image = makeImage(scope, { name: 'data' });
  const name = await identifyData(helper, image);
  tool('mkfs.ext4', ['-q', image]);
  expect(await locate(name)).toBe(image);
  renameSync(image, `${image}.moved`);
  makeImage(scope, { name: 'data' });
  expect(await locate(name)).toBe(`${image}.moved`);
  rmSync(`${image}.moved`);
  makeImage(scope);
  expect(await locate(name, scope.folder)).toBeUndefined();
});

for (const mkfs of ['mkfs.ext4', 'mkswap']) {
  testIf(needs)(`after ${mkfs}, the original outranks a copy, a lone copy will do, and two are an error`, async () => {
    const scope = testScope();
    const image = makeImage(scope, { sizeMiB: 8 });
    tool(mkfs, ['-q', image]);
    const name = await identifyData(helper, image);
    const folder = scope.path('elsewhere');
    mkdirSync(folder);
    copyFileSync(image, `${folder}/a`);
    expect(await locate(name, folder)).toBe(image);
    rmSync(image);
    expect(await locate(name, folder)).toBe(`${folder}/a`);
    copyFileSync(`${folder}/a`, `${folder}/b`);
    await expect(locate(name, folder)).rejects.toThrow(/a and .*b both look like the data/);
  });
}

testIf({ loop: canLoop })(
  "each node finds the data through its own device, next to the labels' partition",
  async () => {
    const scope = testScope();
    const image = zfsImage(scope, 'tank-m1');
    const [first, second, other] = [image, image, zfsImage(scope, 'tank-m2')].map((each) => attachLoop(scope, each));
    const name = await identifyData(helper, first.partition(1));
    expect(name.dataId).toMatch(/^file:\w{12},part:\w{12},content:\w{12}$/);
    expect(await locate(name, other.partition(9), second.partition(9))).toBe(second.partition(1));
    expect(await locate({ ...name, dataPath: other.partition(1) })).toBeUndefined();
  },
);

testIf({ fuse: canFault })('a disk that hangs does not keep the data from being found', async () => {
  const scope = testScope();
  const [image, hung] = [makeImage(scope), await faultyDisk(scope, makeImage(scope))];
  writeImported(image);
  const name = await identifyData(helper, image);
  await hung.hang();
  expect(await locate(name, hung.path)).toBe(image);
  expect(await hung.waiting()).toBe(1);
});

test('a snapshot with another WWID is not the data, and a second path to the same WWID is no rival', () => {
  const name = { dataId: 'disk:a,content:c,later:x', dataPath: '/dev/sdb' };
  const device = (path, keys) => ({ path, keys });
  const snapshot = device('snapshot', { disk: 'b', content: 'c' });
  expect(bestMatch(name, [snapshot])).toBeUndefined();
  const paths = ['one', 'two'].map((path) => device(path, { disk: 'a', content: 'reformatted' }));
  expect(bestMatch(name, [snapshot, ...paths]).path).toBe('one');
  expect(() => bestMatch(name, [paths[0], device('no-wwid', { content: 'c' })])).toThrow('both look like');
});

import { symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { attachLoop, canLoop, hasTool, makeImage, mount, tool } from '../support/loop.ts';
import { importArgs, makeNodes } from '../support/node.ts';
import { digestOf, makePool } from '../support/pool.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

test('every kind of group is made as it was specified', async () => {
  const { images, a } = await makePool(testScope(), 'raidz2 D D D log mirror D D cache D witness D spare D');
  const { devices, spares } = await a.json(...importArgs(images));
  expect(devices.map((device) => `${device.class} ${device.group} ${device.layout}`)).toEqual([
    ...Array(3).fill('data raidz2-0 wrapped'),
    ...Array(2).fill('log mirror-1 wrapped'),
    'cache undefined wrapped',
    'witness undefined witness',
  ]);
  expect(spares.map(({ path }) => path)).toEqual([images[7]]);
  expect(await a.json('inspect', images[7])).toMatchObject({ activity: 'clean', devices: [{ content: 'mmp-spare' }] });
  expect(await a.ok('status')).toMatch(/raidz2-0 +online[^]*logs\n +mirror-1[^]*cache[^]*witnesses[^]*spares/);
});

test('the data beside the labels is never written', async () => {
  const scope = testScope();
  const [labels, data] = [makeImage(scope, { sizeMiB: 4 }), scope.path('data')];
  writeFileSync(data, Buffer.alloc(4 << 20, 'precious'));
  const before = digestOf(data);
  const [a] = makeNodes(scope, 1);
  await a.ok('create', 'tank', `${labels}=${data}`);
  expect((await a.json(...importArgs([labels]))).devices).toMatchObject([{ layout: 'beside', data }]);
  await a.ok('export', 'tank');
  expect(digestOf(data)).toBe(before);
});

test("another pool's member takes --force, and is refused even then while it is in use", async () => {
  const scope = testScope();
  const { images, a, b } = await makePool(scope);
  const blank = makeImage(scope, { sizeMiB: 4 });
  const before = digestOf(blank, ...images);
  const refusal = await b.run('create', 'other', blank, images[1]);
  expect(refusal).toMatchObject({ code: 1, stderr: expect.stringMatching(/member of the pool tank.*--force/) });
  expect(digestOf(blank, ...images)).toBe(before);

  await a.ok(...importArgs(images));
  expect(await b.run('create', '-f', 'other', blank, images[1])).toMatchObject({ code: 16 });
  expect(digestOf(blank)).toBe(before.split(',')[0]);
  expect((await a.json('check', 'tank')).state).toBe('online');
  await a.ok('export', 'tank');
  await b.ok('create', '-f', 'other', blank, images[1]);
});

testIf({ 'loop devices': canLoop, 'mkfs.ext4': hasTool('mkfs.ext4') })(
  'a file system takes --force, and is refused even then while it is mounted',
  async () => {
    const scope = testScope();
    const { path } = attachLoop(scope, makeImage(scope));
    tool('mkfs.ext4', ['-q', path]);
    const [a] = makeNodes(scope, 1);
    expect(await a.run('create', 'tank', path)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/ext4.*--force/),
    });
    const { unmount } = mount(scope, path);
    expect((await a.run('create', '--force', 'tank', path)).code).toBe(1);
    unmount();
    tool('e2fsck', ['-fn', path]);
    await a.ok('create', '--force', 'tank', path);
  },
);

test('a device that is repeated, missing or too small is named, and no other is written', async () => {
  const scope = testScope();
  const [disk, tiny, link] = [makeImage(scope, { sizeMiB: 4 }), makeImage(scope, { sizeMiB: 1 }), scope.path('link')];
  symlinkSync(disk, link);
  const before = digestOf(disk);
  const [a] = makeNodes(scope, 1);
  for (const [second, code, cause] of [
    [disk, 2, /named twice/],
    [link, 2, /same device/],
    [tiny, 1, /too small/],
    [`${disk}.absent`, 1, /absent: no such/i],
  ]) {
    expect(await a.run('create', 'tank', disk, second)).toMatchObject({ code, stderr: expect.stringMatching(cause) });
  }
  expect(digestOf(disk)).toBe(before);
});

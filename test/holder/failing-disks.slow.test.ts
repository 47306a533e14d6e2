import { linkSync, mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { canFault } from '../support/faulty-disk.ts';
import { eventually, importArgs } from '../support/node.ts';
import { digestOf, faultyView, makePool } from '../support/pool.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const faultTest = testIf({ FUSE: canFault });

faultTest('one hung disk of four is named, costs no lease, and comes back by itself', async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope, 'mirror D D mirror D D', { intervalMs: 700 });
  const { disks, paths } = await faultyView(scope, images);
  await a.ok(...importArgs(paths));
  await disks[2].hang();

  const { reason, devices } = await a.until('degraded');
  expect(reason).toContain(paths[2]);
  expect(devices.map(({ state }) => state === 'online')).toEqual([true, true, false, true]);
  await a.until((status) => status.devices[2].state === 'faulted');
  await a.ok('check', 'tank');
  await disks[2].ok();
  expect(await a.until('online')).toMatchObject({ suspensions: 0 });
});

faultTest('a pool imports and exports past a disk that hangs from the start', async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope, 'raidz D D D');
  const { disks, paths } = await faultyView(scope, images);
  await disks[0].hang();
  expect(await a.json(...importArgs(paths))).toMatchObject({ state: 'degraded' });
  expect(await a.json('export', 'tank')).toMatchObject({ clean: true });
});

for (const tooShortMs of [200, 500])
  faultTest(`disks that are too slow for ${tooShortMs} ms fail the import with an interval that works`, async () => {
    const scope = testScope();
    const { images, a } = await makePool(scope, 'D', { intervalMs: tooShortMs });
    const { disks, paths } = await faultyView(scope, images);
    await disks[0].delay(150);
    const { code, stderr } = await a.run(...importArgs(paths));
    expect([code, stderr]).toEqual([1, expect.stringMatching(/use a longer interval, such as \d+ ms/)]);
    const [, intervalMs] = /such as (\d+) ms/.exec(stderr);
    expect(await a.json(...importArgs(paths, ['--interval', intervalMs]))).toMatchObject({ state: 'online' });
  });

faultTest('disks that reject writes fail the import with that error', async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope);
  const { disks, paths } = await faultyView(scope, images);
  for (const disk of disks) await disk.failWrites();
  const { code, stderr } = await a.run(...importArgs(paths));
  expect([code, stderr]).toEqual([1, expect.stringMatching(/cannot write the claim.*I\/O error/)]);
  expect(a.pools()).toEqual([]);
});

faultTest('a node that cannot read is told so, and not that the pool is free or in use', async () => {
  const scope = testScope();
  const { images, a, b } = await makePool(scope);
  const { disks, paths } = await faultyView(scope, images);
  await a.ok(...importArgs(images));
  await disks[1].failReads();
  const { code, stderr } = await b.run(...importArgs(paths));
  expect([code, stderr]).toEqual([1, expect.stringContaining(`${paths[1]}: I/O error`)]);
  const inspection = await b.run('inspect', paths[1], '--json');
  expect([inspection.code, JSON.parse(inspection.stdout).activity]).toEqual([1, 'unknown']);
});

faultTest('an import that is killed in mid-claim is recovered by the next', async () => {
  const scope = testScope();
  const { images, a, b } = await makePool(scope, 'mirror D D', { intervalMs: 700 });
  const { disks, paths } = await faultyView(scope, images);
  await disks[1].hangWrites();
  const importer = a.start(...importArgs(paths));
  await eventually(async () => (await disks[0].writes()) > 0 && (await disks[1].waiting()) > 0);
  await a.crash();
  await disks[1].ok();
  expect((await importer.done).code).toBe(1);
  expect((await a.status()).state).toBe('exported');
  // A claim that was never finished costs the wait, but its writer never had the data.
  const status = await b.json(...importArgs(images));
  expect(status).toMatchObject({ state: 'online', unclean: false });
  expect(status.waitedMs).toBeGreaterThanOrEqual(4 * 700);
});

test('a missing member is taken back when it turns up', async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope, 'mirror D D D');
  const folder = scope.path('disks');
  mkdirSync(folder);
  expect(await a.json(...importArgs([images[0], images[1], folder]))).toMatchObject({ state: 'degraded' });
  linkSync(images[2], `${folder}/back`);
  expect((await a.until('online')).devices[2].path).toBe(`${folder}/back`);
});

test('a member that has been overwritten with other data is no longer written', async () => {
  const { images, a } = await makePool(testScope());
  await a.ok(...importArgs(images));
  writeFileSync(images[1], Buffer.alloc(4 << 20, 'other data'), { flag: 'r+' });
  await a.until((status) => status.devices[1].state !== 'online');
  const before = digestOf(images[1]);
  await a.until((status) => status.devices[1].state === 'faulted');
  await a.ok('export', 'tank');
  expect(digestOf(images[1])).toBe(before);
});

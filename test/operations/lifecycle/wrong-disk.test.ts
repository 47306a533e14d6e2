// A disk that holds somebody's data gets no labels, and data that somebody else writes gets no gate.
import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { canFault, faultyDisk } from '../../support/faulty-disk.ts';
import { gatedPool } from '../../support/gate.ts';
import { attachLoop, canLoop, hasTool, makeImage, MIB, tool } from '../../support/loop.ts';
import { importArgs } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { playOwner, zfsImage } from '../../support/zfs-fixtures.ts';
import { writeImported } from '../../support/zfs-writer.ts';
import { bench, digest, INTERVAL, layoutOf, refused } from './support.ts';

const overwriteStart = (path) => writeFileSync(path, Buffer.alloc(MIB, 'new data'), { flag: 'r+' });

test("another pool's member is no data, at a creation or at an import", async (context) => {
  const { d, a, b } = bench(context, 3);
  await a.ok('create', 'tank', ...INTERVAL, `${d[0]}=${d[1]}`);
  await b.ok('create', 'other', ...INTERVAL, d[1]);
  await b.ok(...importArgs([d[1]], [], 'other'));
  await refused(a, importArgs([d[0]]), 16, /in use by node-b.*the MMP pool other on .*d1 is live/);
  await refused(a, ['create', '-f', 'third', `${d[2]}=${d[1]}`], 1, /d1 has MMP labels/);
});

testIf({ e2fsprogs: hasTool('mkfs.ext4') })(
  "a member's data does not join again, under any name or content",
  async (context) => {
    const { scope, d, a, start, here } = bench(context, 3);
    await start(a, [`${d[0]}=${d[1]}`]);
    tool('mkfs.ext2', ['-q', d[1]]);
    const link = scope.path('link');
    symlinkSync(d[1], link);
    const before = digest(d[1]);
    await refused(a, ['add', '-f', 'tank', link], 1, /is the data of the member .*d0/);
    await refused(a, ['attach', 'tank', d[0], `${d[2]}=${d[1]}`], 1, /d1 is the data of the member .*d0/);
    await a.ok('export', 'tank');
    await refused(a, ['add', '-f', 'tank', ...here, link], 1, /is the data of the member .*d0/);
    expect(digest(d[1])).toBe(before);
  },
);

test('data that cannot be watched does not join an imported pool', async (context) => {
  const { d, a, start } = bench(context, 3);
  await start(a, [d[0]]);
  writeImported(d[2], { multihost: { intervalMs: 10_000, failIntervals: 500 } });
  await refused(a, ['attach', 'tank', d[0], `${d[1]}=${d[2]}`], 1, /cannot tell whether .* is live/);
});

test('a spare is not activated while another host writes to its data', async (context) => {
  const { scope, d, a, start } = bench(context, 3);
  const data = zfsImage(scope, 'tank-m1-t0');
  await start(a, ['mirror', d[0], d[1], 'spare', `${d[2]}=${data}`]);
  playOwner(scope, data);
  await refused(a, ['replace', 'tank', d[1], 'spare'], 16, /the ZFS pool tank is live/);
});

test('online and labelclear spare what was put on an offline member', async (context) => {
  const { d, a, start } = bench(context, 2);
  await start(a, ['mirror', d[0], d[1]]);
  await a.ok('offline', 'tank', d[1]);
  overwriteStart(d[1]);
  const before = readFileSync(d[1]);
  await refused(a, ['online', 'tank', d[1]], 1, /d1 holds data.*replace/);
  expect(readFileSync(d[1]).equals(before)).toBe(true);
  await a.ok('labelclear', '-f', d[1]);
  expect(readFileSync(d[1]).equals(before.fill(0, 3.5 * MIB))).toBe(true);
});

test("another disk under the name of an offline member's data is not taken for it", async (context) => {
  const { scope, d, a, start } = bench(context, 3);
  await start(a, ['mirror', d[0], `${d[1]}=${d[2]}`]);
  await a.ok('offline', 'tank', d[1]);
  renameSync(d[2], `${d[2]}.moved`);
  makeImage(scope, { name: 'd2', sizeMiB: 4 });
  await a.ok('online', 'tank', d[1]);
  const status = await a.status();
  expect([layoutOf(status), status.devices[1].data]).toEqual(['mirror-0/d0 mirror-0/d1', `${d[2]}.moved`]);
});

testIf({ loop: canLoop })('the gate does not follow a link to other data', async (context) => {
  const { scope, d } = bench(context, 3);
  const { name, node, data, ...pool } = gatedPool(scope);
  const link = scope.path('a-link');
  symlinkSync(d[1], link);
  overwriteStart(d[2]);
  await pool.create([`${d[0]}=${link}`]);
  await pool.import([d[0]]);
  rmSync(link);
  symlinkSync(d[2], link);
  for (const comment of ['one', 'two']) await node.ok('set', `comment=${comment}`, name);
  expect(readFileSync(data(0)).equals(readFileSync(d[1]))).toBe(true);
});

testIf({ loop: canLoop, sfdisk: hasTool('sfdisk') })(
  "a disk does not join if a partition of it is a member's data",
  async (context) => {
    const { scope, d, a, start } = bench(context, 1);
    const disk = attachLoop(scope, makeImage(scope, { partitionsMiB: [8] }));
    await start(a, [`${d[0]}=${disk.partition(1)}`]);
    await refused(a, ['add', '-f', 'tank', disk.path], 1, /is the data of the member .*d0/);
  },
);

testIf({ fuse: canFault })('data that is not found does not vouch for data that cannot be read', async (context) => {
  const { scope, d, a } = bench(context, 3);
  const leg = await faultyDisk(scope, makeImage(scope));
  await a.ok('create', 'tank', 'mirror', `${d[0]}=${d[2]}`, `${d[1]}=${leg.path}`);
  rmSync(d[2]);
  await leg.failReads();
  await refused(a, importArgs([d[0], d[1]]), 1, /cannot tell whether another host is using the data/);
});

// A node without MMP must see nothing on a wrapped member that it could import or mount.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, symlinkSync } from 'node:fs';
import { expect } from 'vitest';
import { attachLoop, canLoop, hasTool, makeImage, tool } from '../support/loop.ts';
import { makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { canZfs, zfsHost } from '../support/zfs-host.ts';

const needs = { loop: canLoop, 'zfs-fuse': canZfs, xfsprogs: hasTool('mkfs.xfs'), e2fsprogs: hasTool('mkfs.ext4') };

testIf(needs)('neither blkid nor zpool import sees what a raw wrapped member holds', async () => {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const pool = `raw${randomBytes(4).toString('hex')}`;
  const raw = [96, 32, 320].map((sizeMiB) => attachLoop(scope, makeImage(scope, { sizeMiB })).path);
  await node.ok('create', pool, '--interval', '10s', ...raw);
  await node.ok('import', pool, ...raw.flatMap((path) => ['-d', path]));
  const data = (await node.status(pool)).devices.map((device) => device.data);
  const host = await zfsHost(scope, 'node-a');
  await host.sh(`zpool create -m none inside ${data[0]}; zpool export inside`);
  tool('mkfs.ext4', ['-q', data[1]]);
  tool('mkfs.xfs', ['-q', data[2]]);

  async function seenOn(paths) {
    const folder = scope.path('devices');
    mkdirSync(folder);
    paths.forEach((path, at) => symlinkSync(path, `${folder}/${at}`));
    const probes = paths.map((path) =>
      spawnSync('blkid', ['-p', '-o', 'value', '-s', 'TYPE', path], { encoding: 'utf8' }),
    );
    const pools = (await host.sh(`zpool import -d ${folder} 2>&1 || true`)).match(/pool: \w+/g) ?? [];
    return { types: probes.map(({ status, stdout }) => (status === 2 ? 'nothing' : stdout.trim())), pools };
  }
  const signatures = { types: ['mpool', 'mpool', 'mpool'], pools: [] };
  expect(await seenOn(data)).toEqual({ types: ['zfs_member', 'ext4', 'xfs'], pools: ['pool: inside'] });
  expect(await seenOn(raw)).toEqual(signatures);
  await node.ok('export', pool);
  expect(await seenOn(raw)).toEqual(signatures);
});

// The fs gate on existing data, where only finding the file systems stops the writes. And nodes that share a machine.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { faultyDisk } from '../support/faulty-disk.ts';
import { concurrentIf, gatedPool, gateNeeds, mountDirty, takesWrites } from '../support/gate.ts';
import { attachLoop, hasTool, makeImage, mount, O_EXCL, OWN_MOUNTS, tool } from '../support/loop.ts';
import { isAlive } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

// They spend most of their time waiting for leases, so they run side by side.
const test = concurrentIf({ ...gateNeeds, sfdisk: hasTool('sfdisk') });

async function besidePool(scope, data, intervalMs = undefined) {
  const labels = makeImage(scope, { sizeMiB: 4 });
  const pool = gatedPool(scope);
  await pool.create([`${labels}=${data}`], intervalMs);
  await pool.import([labels, data]);
  return { ...pool, labels };
}

/** Returns the way to the mount from outside its namespace. */
async function mountPrivately(scope, device) {
  const folder = scope.path('with blank');
  mkdirSync(folder);
  const script = 'mount "$0" "$1" && echo ready && exec cat';
  const child = spawn('unshare', [...OWN_MOUNTS, 'sh', '-c', script, device, folder]);
  scope.defer(() => (child.stdin.end(), once(child, 'close')));
  await once(child.stdout, 'data');
  return `/proc/${child.pid}/root${folder}`;
}

test('file systems on partitions, on a device above and in another namespace are shut down, and no others', async (context) => {
  const scope = testScope(context);
  const counted = await faultyDisk(scope, makeImage(scope, { sizeMiB: 380, partitionsMiB: [20, 310, 20] }));
  const disk = attachLoop(scope, counted.path);
  const pool = await besidePool(scope, disk.path);
  expect(realpathSync(pool.data())).toBe(disk.path);
  expect((await pool.status()).gate.limits[1]).toMatch(/stops only mounted ext4 and XFS/);
  tool('mkfs.xfs', ['-q', '-K', disk.partition(2)]);
  const hidden = await mountPrivately(scope, disk.partition(2));
  expect((await pool.node.run('export', pool.name)).stderr).toMatch(/in use: by the kernel, or in another namespace/);
  const mounts = [disk.partition(1), attachLoop(scope, disk.partition(3)).path].map((path) => mountDirty(scope, path));
  const bystander = mountDirty(scope, attachLoop(scope, makeImage(scope)).path);
  const folders = [hidden, ...mounts.map(({ folder }) => folder), bystander.folder];
  expect(folders.map(takesWrites)).toEqual([true, true, true, true]);

  // Once committed, ext4's metadata waits in the device's cache, which a shutdown does not empty.
  for (const { folder } of mounts) tool('sync', [`${folder}/probe`]);

  await pool.killHolder();
  const before = await counted.writtenSectors();
  expect(folders.map(takesWrites)).toEqual([false, false, false, true]);
  await pool.node.ok('export', pool.name);
  for (const { unmount } of mounts) unmount();
  expect(await counted.writtenSectors()).toBe(before);
});

test('a file system under another mount makes the gate stuck until it can be reached, and spares the cover', async (context) => {
  const scope = testScope(context);
  const disk = attachLoop(scope, makeImage(scope));
  const cover = attachLoop(scope, makeImage(scope));
  tool('mkfs.ext4', ['-q', cover.path]);
  const pool = await besidePool(scope, disk.path, 700);
  const { folder } = mountDirty(scope, disk.path);
  tool('mount', [cover.path, folder]);
  try {
    process.kill((await pool.status()).helperPid, 'SIGKILL');
    await pool.until(({ gate }) => gate.position === 'stuck');
    expect(takesWrites(folder)).toBe(true);
  } finally {
    tool('umount', [folder]);
  }
  await pool.until(({ gate }) => gate.position === 'shut-down');
  expect(takesWrites(folder)).toBe(false);
});

test('the holder finishes closing when its helper stops halfway', async (context) => {
  const scope = testScope(context);
  const disk = attachLoop(scope, makeImage(scope));
  const pool = await besidePool(scope, disk.path);
  const { pid, helperPid } = await pool.status();
  scope.deferFirst(() => isAlive(helperPid) && process.kill(helperPid, 'SIGCONT'));
  const claim = openSync(disk.path, O_EXCL);
  try {
    process.kill(pid, 'SIGSTOP');
    await sleep(3 * 2000).finally(() => process.kill(pid, 'SIGCONT'));
    await pool.until(({ state, gate }) => state === 'faulted' && gate.position === 'stuck');
    // By then the helper has taken every order that the fault brings.
    await sleep(1000);
    process.kill(helperPid, 'SIGSTOP');
    await sleep(200);
  } finally {
    closeSync(claim);
  }
  await pool.until(({ gate }) => gate.position === 'shut-down');
});

test('export fails while a stalled disk keeps a file system on it from being shut down', async (context) => {
  const scope = testScope(context);
  const stalling = await faultyDisk(scope, makeImage(scope, { sizeMiB: 80, partitionsMiB: [20, 20, 20] }));
  const disk = attachLoop(scope, stalling.path);
  const pool = await besidePool(scope, disk.path);
  const folders = [1, 2, 3].map((number) => mountDirty(scope, disk.partition(number)).folder);
  for (const folder of folders) tool('sync', [`${folder}/dirty`]);
  await stalling.hangWrites();
  await pool.node.crash(pool.name);
  const { code, stderr } = await pool.node.run('export', pool.name).finally(stalling.ok);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/cannot be closed: a disk does not answer/)]);
  await pool.node.ok('export', pool.name);
  expect(folders.map(takesWrites)).toEqual([false, false, false]);
});

test('export fails while something that cannot be shut down has the data', async (context) => {
  const scope = testScope(context);
  const disk = attachLoop(scope, makeImage(scope));
  const pool = await besidePool(scope, disk.path);
  const claim = openSync(disk.path, O_EXCL);
  await pool.node.crash(pool.name);
  const { code, stderr } = await pool.node.run('export', pool.name).finally(() => closeSync(claim));
  expect([code, stderr]).toEqual([1, expect.stringMatching(/in use by something other than ext4 or XFS/)]);
  await pool.node.ok('export', pool.name);
});

test("a dead node's export spares the node that took over on the same machine", async (context) => {
  const scope = testScope(context);
  const disk = attachLoop(scope, makeImage(scope));
  tool('mkfs.ext4', ['-q', disk.path]);
  const first = await besidePool(scope, disk.path, 700);
  await first.killHolder();
  await gatedPool(scope, { name: first.name, nodeName: 'node-b' }).import([first.labels, disk.path], '--interval=2000');
  const { folder } = mount(scope, first.data());
  await first.node.ok('export', first.name);
  expect([existsSync(first.data()), takesWrites(folder)]).toEqual([true, true]);
});

test('two pools of one name on one machine keep their data apart', async (context) => {
  const scope = testScope(context);
  const first = gatedPool(scope);
  const second = gatedPool(scope, { name: first.name, nodeName: 'node-b' });
  for (const pool of [first, second]) {
    const image = makeImage(scope);
    await pool.create([image]);
    await pool.import([image]);
  }
  const usual = realpathSync(first.data());
  const { devices, gate } = await second.status();
  expect(realpathSync(devices[0].data)).not.toBe(usual);
  expect(gate.limits[1]).toMatch(/another pool of this name/);
  await second.node.ok('export', second.name);
  expect(realpathSync(first.data())).toBe(usual);
});

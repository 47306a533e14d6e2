// mmpctl watch, against real holders.
import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { canLoop, hasTool, makeImage, tool } from '../support/loop.ts';
import { eventually, importArgs, makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

function startWatch(node, devices) {
  const watch = node.start('watch', 'tank', '0.1', '--json', ...devices.flatMap((path) => ['-d', path]));
  const latest = () => JSON.parse(watch.output.stdout.split('\n').at(-2) ?? '{}');
  const until = (accepts) =>
    eventually(
      () => accepts(latest()) && latest(),
      () => `${accepts}: ${JSON.stringify(latest())}`,
    );
  return Object.assign(watch, { until });
}

function openFiles(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  const links = [pid, ...children].flatMap((it) => readdirSync(`/proc/${it}/fd`).map((fd) => `/proc/${it}/fd/${fd}`));
  return links.flatMap((link) => (existsSync(link) ? readlinkSync(link) : []));
}

test('follows a pool through its life, and lets go of the disks while its own node holds them', async () => {
  const scope = testScope();
  const [owner, standby] = makeNodes(scope, 2);
  const disk = makeImage(scope, { sizeMiB: 4 });
  const watch = startWatch(standby, [disk]);
  await watch.until(({ importable, reason }) => importable === false && reason.includes('no such pool'));
  await owner.ok('create', 'tank', '--interval', '500', disk);
  await watch.until(({ activity, importable }) => activity === 'clean' && importable);
  await owner.ok(...importArgs([disk]));
  await watch.until(({ activity, owner }) => activity === 'active' && owner.node === 'node-a');
  expect(openFiles(watch.pid)).toContain(disk);

  await owner.crash();
  await watch.until(({ activity, waitLeftMs }) => activity === 'idle' && waitLeftMs === 0);
  await standby.ok(...importArgs([disk]));
  expect((await standby.status()).creditedMs).toBeGreaterThanOrEqual(2000);
  await watch.until(({ activity }) => activity === 'local');
  await eventually(() => !openFiles(watch.pid).includes(disk) && !existsSync(`${standby.runDir}/.standby/tank`));

  await standby.ok('export', 'tank');
  await watch.until(({ activity, owner }) => activity === 'clean' && owner.node === 'node-b');
  watch.kill('SIGINT');
  expect(await watch.done).toMatchObject({ code: 0, stderr: '' });
});

testIf({ fuse: canFault })('goes on past a hung disk, says when too few are left, and never writes', async () => {
  const scope = testScope();
  const [owner, standby] = makeNodes(scope, 2);
  const images = [0, 1, 2].map(() => makeImage(scope, { sizeMiB: 4 }));
  await owner.ok('create', 'tank', '--interval', '500', 'mirror', ...images);
  await owner.ok(...importArgs(images));
  const disks = await Promise.all(images.map((image) => faultyDisk(scope, image)));
  const watch = startWatch(
    standby,
    disks.map(({ path }) => path),
  );
  await watch.until(({ devicesSeen }) => devicesSeen === 3);

  await disks[0].hang();
  const { owner: before } = await watch.until(({ devicesSeen, importable }) => devicesSeen === 2 && importable);
  await watch.until(({ owner, activity }) => activity === 'active' && owner.seq > before.seq + 1);
  await disks[0].failAll();
  await disks[1].failAll();
  await watch.until(({ importable, reason }) => !importable && reason.includes('1 of 3 voting devices'));
  await Promise.all(disks.map((disk) => disk.ok()));
  await watch.until(({ devicesSeen, importable }) => devicesSeen === 3 && importable);
  expect(await Promise.all(disks.map((disk) => disk.writtenSectors()))).toEqual([0, 0, 0]);
});

test('fails without the pool, and refuses bad usage', async () => {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const disk = makeImage(scope, { sizeMiB: 4 });
  const runs = [['1', '1', '-d', disk], [], ['0', '-d', disk], ['1', 'x', '-d', disk]];
  expect(await Promise.all(runs.map((args) => node.run('watch', 'tank', ...args)))).toMatchObject([
    { code: 1, stdout: expect.stringContaining('no such pool') },
    { code: 2, stderr: expect.stringContaining('-d PATH') },
    { code: 2, stderr: expect.stringContaining('the interval must be') },
    { code: 2, stderr: expect.stringContaining('the count must be') },
  ]);
});

testIf({ loop: canLoop })("a search passes over the devices of this node's gates", async () => {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const [pool, disk] = [`gated${process.pid}`, makeImage(scope, { sizeMiB: 8 })];
  await node.ok('create', pool, disk);
  await node.ok('import', pool, '-d', disk);
  const link = `${scope.folder}/gate.img`;
  symlinkSync((await node.status(pool)).devices[0].data, link);
  const { stdout } = await node.run('watch', 'tank', '1', '1', '-d', `${scope.folder}/*.img`);
  expect(stdout).toContain('no such pool on the 1 device(s)');
  expect((await node.run('watch', 'tank', '1', '1', '-d', link, '-d', disk)).stdout).toContain('on the 2 device(s)');
});

testIf({ ext4: hasTool('mkfs.ext4') })(
  'a node that sees the labels, and not the data beside them, is not ready',
  async () => {
    const scope = testScope();
    const [node] = makeNodes(scope, 1);
    const [labels, data] = [4, 8].map((sizeMiB) => makeImage(scope, { sizeMiB }));
    tool('mkfs.ext4', ['-q', data]);
    await node.ok('create', 'tank', `${labels}=${data}`);
    const look = () => node.run('watch', 'tank', '1', '1', '-d', labels);
    expect(await look()).toMatchObject({ code: 0 });
    rmSync(data);
    expect(await look()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining(`the data that was ${data} is not found`),
    });
  },
);

test('a namesake that is held here is not the pool, and stands in the way of an import', async () => {
  const scope = testScope();
  const [owner, standby] = makeNodes(scope, 2);
  const [disk, namesake] = [0, 1].map(() => makeImage(scope, { sizeMiB: 4 }));
  for (const image of [disk, namesake]) await owner.ok('create', 'tank', image);
  await owner.ok(...importArgs([disk]));
  await standby.ok(...importArgs([namesake]));
  const watch = startWatch(standby, [disk]);
  expect(await watch.until(({ activity }) => activity === 'active')).toMatchObject({
    owner: { node: 'node-a' },
    importable: false,
    reason: expect.stringMatching(/another pool named tank.* Export it/),
  });
  await standby.ok('export', 'tank');
  await watch.until(({ importable }) => importable);
});

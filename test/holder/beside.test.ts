// The data beside our labels can be reached by hosts that know nothing of them.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, expect, test } from 'vitest';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { attachLoop, canLoop, hasTool, makeImage, MIB, mount, tool } from '../support/loop.ts';
import { eventually, importArgs, makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { playOwner, zfsImage } from '../support/zfs-fixtures.ts';
import { writeImported } from '../support/zfs-writer.ts';

/** Silence would have to last for 200 s, longer than a test may take. */
const PATIENT = { intervalMs: 200, failIntervals: 500 };

async function besidePool(scope, data) {
  const [a, b] = makeNodes(scope, 2);
  const labels = makeImage(scope, { sizeMiB: 4 });
  await a.ok('create', 'tank', '--interval', '500', `${labels}=${data}`);
  return { a, b, labels, take: (...flags) => importArgs([labels], flags) };
}

function exportedZfs(scope) {
  const data = makeImage(scope, { sizeMiB: 8 });
  writeImported(data, { state: 1 });
  return data;
}

describe.concurrent('import', () => {
  test('refuses a live OpenZFS owner, and leaves the pool free', async (context) => {
    const scope = testScope(context);
    const data = zfsImage(scope, 'tank-m1-t0');
    const { b, labels, take } = await besidePool(scope, data);
    playOwner(scope, data);
    const { code, stderr } = await b.run(...take());
    expect([code, stderr]).toEqual([16, expect.stringMatching(/in use by node-a .*outside of MMP: the ZFS pool tank/)]);
    expect([(await b.status()).state, (await b.json('inspect', labels)).activity]).toEqual(['exported', 'clean']);
  });

  testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
    'refuses an ext4 with mmp that is mounted elsewhere',
    async (context) => {
      const scope = testScope(context);
      const data = makeImage(scope);
      tool('mkfs.ext4', ['-q', '-O', 'mmp', '-E', 'mmp_update_interval=1', data]);
      const { b, take } = await besidePool(scope, data);
      const { unmount } = mount(scope, attachLoop(scope, data).path);
      expect(await b.run(...take())).toMatchObject({ code: 16, stderr: expect.stringContaining(hostname()) });
      unmount();
      await b.ok(...take());
    },
  );

  test("waits out a crashed stranger, or says that the time won't do", async (context) => {
    const scope = testScope(context);
    const data = exportedZfs(scope);
    const { b, take } = await besidePool(scope, data);
    writeImported(data, { multihost: PATIENT });
    const { code, stderr } = await b.run(...take('--timeout', '100'));
    expect([code, stderr]).toEqual([1, expect.stringMatching(/too short to watch the data for 200.0 s: stranger/)]);
    writeImported(data);
    await b.ok(...take());
    expect((await b.status()).waitedMs).toBeGreaterThanOrEqual(1000);
  });

  for (const zfsHost of ['node-a.example.org', 'its-other-name']) {
    test(`does not make ZFS's wait after our own owner crashed, which ZFS knew as ${zfsHost}`, async (context) => {
      const scope = testScope(context);
      const data = exportedZfs(scope);
      const { a, b, take } = await besidePool(scope, data);
      await a.ok(...take());
      writeImported(data, { hostname: zfsHost, multihost: PATIENT });
      await a.crash();
      await b.ok(...take('--timeout', '100'));
    });
  }

  test('still sees a stranger after our own owner crashed, even one whose clock is behind', async (context) => {
    const scope = testScope(context);
    const data = zfsImage(scope, 'tank-m1');
    const [c] = makeNodes(scope, 3).slice(2);
    const { b, take } = await besidePool(scope, data);
    await c.ok(...take());
    await c.crash();
    playOwner(scope, data);
    expect(await b.run(...take())).toMatchObject({ code: 16, stderr: expect.stringContaining('outside of MMP') });
  });

  test('follows renamed data, and refuses another file under its name', async (context) => {
    const scope = testScope(context);
    const data = makeImage(scope, { name: 'data' });
    const { a, take } = await besidePool(scope, data);
    renameSync(data, `${data}.new`);
    makeImage(scope, { name: 'data' });
    await a.ok(...take());
    await a.ok('export', 'tank');
    rmSync(`${data}.new`);
    expect(await a.run(...take())).toMatchObject({ code: 1, stderr: expect.stringContaining('is not found') });
  });

  testIf({ loop: canLoop, sfdisk: hasTool('sfdisk') })(
    'refuses a data partition that has moved on the disk, until this node has read the table',
    async (context) => {
      const scope = testScope(context);
      const image = makeImage(scope, { partitionsMiB: [8] });
      const disk = attachLoop(scope, image);
      const { a, take } = await besidePool(scope, disk.partition(1));
      tool('sfdisk', ['--quiet', '-N', '1', image], '16M,8M');
      const { code, stderr } = await a.run(...take());
      expect([code, stderr]).toEqual([1, expect.stringContaining('no longer has this partition where this node')]);
      const labels = [0, 1].map(() => makeImage(scope, { sizeMiB: 4 }));
      await a.ok('create', 'pond', 'mirror', `${labels[0]}=${disk.partition(1)}`, `${labels[1]}=${makeImage(scope)}`);
      expect(await a.json(...importArgs(labels, [], 'pond'))).toMatchObject({
        state: 'degraded',
        reason: expect.stringContaining('no longer has this partition'),
      });
      await a.ok('export', 'pond');
      tool('blockdev', /run blockdev (\S+ [\w/]+)/.exec(stderr)[1].split(' '));
      disk.partition(1);
      await a.ok(...take());
    },
  );

  testIf({ loop: canLoop, 'addpart and mkswap': ['addpart', 'mkswap'].every(hasTool) })(
    'takes partitions that no table lists, unless their disk is used as a whole',
    async (context) => {
      const scope = testScope(context);
      const [a] = makeNodes(scope, 1);
      const { path } = attachLoop(scope, makeImage(scope));
      for (const number of [1, 2]) tool('addpart', [path, `${number}`, `${number * 16384}`, '16384']);
      await a.ok('create', 'tank', `${path}p1=${path}p2`);
      expect((await a.json(...importArgs([`${path}p1`]))).state).toBe('online');
      await a.ok('export', 'tank');
      tool('mkswap', ['--force', path]);
      const stale = { code: 1, stderr: expect.stringContaining('no longer has this partition') };
      expect(await a.run(...importArgs([`${path}p1`]))).toMatchObject(stale);
    },
  );

  testIf({ fuse: canFault })('does without one unreadable leg, and not without both', async (context) => {
    const scope = testScope(context);
    const [a] = makeNodes(scope, 1);
    const legs = await Promise.all([0, 1].map(() => faultyDisk(scope, makeImage(scope))));
    const labels = legs.map(() => makeImage(scope, { sizeMiB: 4 }));
    await a.ok('create', 'tank', 'mirror', ...labels.map((path, at) => `${path}=${legs[at].path}`));
    await legs[0].failReads();
    await a.ok(...importArgs(labels));
    await a.ok('export', 'tank');
    await legs[1].failReads();
    expect(await a.run(...importArgs(labels))).toMatchObject({ code: 1, stderr: expect.stringMatching(/I\/O error/i) });
  });
});

describe.concurrent('a suspended holder', () => {
  /** Freezes the holder until its lease is over, and returns its status once it has decided. */
  async function freeze(node, labels, meanwhile) {
    const { pid, suspensions } = await node.until('online');
    process.kill(pid, 'SIGSTOP');
    try {
      await eventually(async () => (await node.json('inspect', labels)).activity === 'idle');
      meanwhile();
    } finally {
      process.kill(pid, 'SIGCONT');
    }
    return node.until((now) => now.suspensions > suspensions && now.state !== 'suspended');
  }

  test("resumes over its own writes, and not over a stranger's", async (context) => {
    const scope = testScope(context);
    const data = exportedZfs(scope);
    const { a, labels, take } = await besidePool(scope, data);
    await a.ok(...take());
    // First it clears the labels that another host left, and then it makes a pool of its own.
    for (const write of [
      () => writeFileSync(data, Buffer.alloc(8 * MIB)),
      () => writeImported(data, { hostname: 'node-a' }),
    ]) {
      write();
      expect((await freeze(a, labels, () => {})).state).toBe('online');
    }
    // This one has come and gone, and its clock is behind.
    const { state, reason } = await freeze(a, labels, () => writeImported(data, { state: 1, txg: 9, timeS: 1 }));
    expect([state, reason]).toEqual(['faulted', expect.stringMatching(/stranger wrote to the ZFS pool tank/)]);
  });

  testIf({ fuse: canFault })('does not resume if the labels moved, under whatever name and time', async (context) => {
    const scope = testScope(context);
    const [a] = makeNodes(scope, 1);
    const labels = await faultyDisk(scope, makeImage(scope));
    const data = await faultyDisk(scope, exportedZfs(scope));
    await a.ok('create', 'tank', '--interval', '500', `${labels.path}=${data.path}`);
    await a.ok(...importArgs([labels.path]));
    await a.until('online');
    const reads = await data.reads();
    await labels.failAll();
    await a.until('suspended');
    await eventually(async () => (await data.reads()) >= reads + 10);
    writeImported(data.image, { hostname: 'node-a', timeS: 1 });
    await labels.ok();
    expect((await a.until(({ state }) => state !== 'suspended')).reason).toMatch(/wrote to the ZFS pool tank/);
  });
});

// Not concurrent: the check runs in this process, and a neighbour's blocking set-up would use up its deadlines.
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, expect, test } from 'vitest';
import { Helper } from '../../src/linux/helper.ts';
import { admitForeign } from '../../src/probe/admit.ts';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { attachLoop, canLoop, hasTool, makeImage, MIB, mount, tool } from '../support/loop.ts';
import { importArgs, makeNodes } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { overlay, writeAt, zfsImage } from '../support/zfs-fixtures.ts';
import { writeImported } from '../support/zfs-writer.ts';

const loopTest = testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4'), sfdisk: hasTool('sfdisk') });

/** `admitted`, or the failure and its message. */
async function verdict(paths, options = {}) {
  const helper = await Helper.start();
  try {
    await admitForeign(helper, [paths].flat(), { force: false, ...options });
    return 'admitted';
  } catch (error) {
    return `${error.failure}: ${error.message}`;
  } finally {
    await helper.stop();
  }
}
const forced = (paths, options = {}) => verdict(paths, { force: true, ...options });

describe('old data needs force', () => {
  test('blank disks need none, and one stray byte where a label would go does', async (context) => {
    const scope = testScope(context);
    const blank = Array.from({ length: 100 }, () => makeImage(scope, { sizeMiB: 8 }));
    writeAt(blank[0], MIB, Buffer.from('between the labels'));
    expect(await verdict(blank)).toBe('admitted');
    for (const [at, offset] of [0, MIB - 1, 7.5 * MIB, 8 * MIB - 1].entries()) {
      writeAt(blank[at], offset, Buffer.from('x'));
      expect(await verdict(blank[at])).toMatch(new RegExp(`^failed: .* unknown kind, from byte ${offset} on.*--force`));
    }
    expect(await forced(blank)).toBe('admitted');
  });

  testIf({ mkswap: hasTool('mkswap'), sfdisk: hasTool('sfdisk') })(
    'signatures, tables and exported pools',
    async (context) => {
      const scope = testScope(context);
      const [swap, table, zfs] = [
        makeImage(scope),
        makeImage(scope, { partitionsMiB: [8] }),
        zfsImage(scope, 'tank-m1'),
      ];
      tool('mkswap', [swap]);
      expect(await verdict(swap)).toMatch(/^failed: .*blkid reports swap.*--force/);
      expect(await verdict(table)).toMatch(/^failed: .*gpt partition table.*--force/);
      expect(await verdict(zfs)).toMatch(/^failed: partition 1 of .* holds the ZFS pool tank.*--force/);
      expect(await forced([swap, table, zfs], { onProgress: () => expect.unreachable() })).toBe('admitted');
    },
  );

  test('a crashed multihost owner is waited out', async (context) => {
    const image = makeImage(testScope(context));
    writeImported(image);
    const waits = new Set();
    expect(await forced(image, { onProgress: ({ owner, totalMs }) => waits.add(`${owner} ${totalMs}`) })).toBe(
      'admitted',
    );
    expect([...waits]).toEqual(['stranger 1000']);
  });

  test("our own labels are the caller's to judge", async (context) => {
    const scope = testScope(context);
    const image = makeImage(scope);
    await makeNodes(scope, 1)[0].ok('create', 'tank', image);
    expect(await verdict(image)).toBe('admitted');
  });
});

describe('force does not help', () => {
  test('with OpenZFS heartbeats on a partition', async (context) => {
    const image = zfsImage(testScope(context), 'tank-m1-t0');
    expect(await forced(image, { onProgress: () => overlay(image, 'tank-m1-t1') })).toMatch(
      /^busy: partition 1 of .* in use by node-a \(hostid 0x1111\): the ZFS pool tank is live/,
    );
  });

  test('with moving txgs and no multihost', async (context) => {
    const image = makeImage(testScope(context));
    const sync = (txg) => writeImported(image, { txg, multihost: undefined });
    sync(1);
    expect(await forced(image, { onProgress: () => sync(2) })).toMatch(/^busy: .*stranger/);
  });

  test('with a heartbeat too slow to wait for, and a wait can be cancelled', async (context) => {
    const image = makeImage(testScope(context));
    writeImported(image, { multihost: { intervalMs: 2 ** 24 - 1, failIntervals: 65_535 } });
    expect(await forced(image)).toMatch(/^failed: cannot tell whether .* so slow/);
    writeImported(image, { multihost: { intervalMs: 10_000, failIntervals: 20 } });
    const cancel = new AbortController();
    expect(await forced(image, { signal: cancel.signal, onProgress: () => cancel.abort() })).toMatch(/^cancelled/);
  });

  testIf({ fuse: canFault })('with a disk that stops answering, which is not reported as in use', async (context) => {
    const scope = testScope(context);
    const disk = await faultyDisk(scope, zfsImage(scope, 'tank-m1-t0'));
    expect(await forced(disk.path, { onProgress: disk.failReads })).toMatch(/^failed: .*I\/O error/i);
  });

  loopTest('with an ext4 with mmp that is mounted through another loop device', async (context) => {
    const scope = testScope(context);
    const [node] = makeNodes(scope, 1);
    const image = makeImage(scope);
    tool('mkfs.ext4', ['-q', '-O', 'mmp', '-E', 'mmp_update_interval=1', image]);
    const [theirs, ours] = [attachLoop(scope, image), attachLoop(scope, image)];
    const { unmount } = mount(scope, theirs.path);
    expect(await node.json('inspect', ours.path)).toMatchObject({
      activity: 'active',
      owner: { node: hostname() },
      devices: [{ content: 'ext4' }],
    });
    const refusal = await node.run('create', 'tank', '--force', ours.path);
    expect([refusal.code, refusal.stderr]).toEqual([16, expect.stringContaining(`in use by ${hostname()}`)]);
    unmount();
    expect(readFileSync(image).includes('OCFMMP')).toBe(false);
    expect((await node.json('inspect', ours.path)).activity).toBe('clean');
  });

  loopTest('with a mount on this node, under any name of the same bytes', async (context) => {
    const scope = testScope(context);
    const image = makeImage(scope, { partitionsMiB: [16, 8] });
    const [disk, twin] = [attachLoop(scope, image), attachLoop(scope, image)];
    tool('mkfs.ext4', ['-q', disk.partition(1)]);
    const { unmount } = mount(scope, disk.partition(1));
    for (const path of [disk.partition(1), disk.path, image, twin.path, twin.partition(1)]) {
      expect(await forced(path)).toMatch(/^failed: .*mounted or held on this node/);
    }
    expect(await verdict([disk.partition(2), twin.partition(2)])).toBe('admitted');
    unmount();
    expect(await forced(image)).toBe('admitted');
  });

  loopTest('with labels that would land in the data', async (context) => {
    const scope = testScope(context);
    const [node] = makeNodes(scope, 1);
    const disk = attachLoop(scope, makeImage(scope, { partitionsMiB: [8, 8] }));
    const refusal = await node.run('create', 'tank', '--force', `${disk.path}=${disk.partition(1)}`);
    expect(refusal).toMatchObject({ code: 2, stderr: expect.stringContaining('overlap') });
    await node.ok('create', 'tank', `${disk.partition(2)}=${disk.partition(1)}`);
  });

  loopTest('with our own heartbeats on a partition', async (context) => {
    const scope = testScope(context);
    const [node] = makeNodes(scope, 1);
    const image = makeImage(scope, { partitionsMiB: [8] });
    const partition = attachLoop(scope, image).partition(1);
    const data = makeImage(scope);
    await node.ok('create', 'tank', '--interval', '1000', `${partition}=${data}`);
    await node.ok(...importArgs([partition]));
    expect(await forced(image)).toMatch(/^busy: partition 1 of .* in use by node-a.*the MMP pool tank/);
    await node.ok('export', 'tank');
    expect(await forced(image)).toBe('admitted');
  });

  loopTest('with a partition whose whole disk ZFS has taken since', async (context) => {
    const scope = testScope(context);
    const image = makeImage(scope, { partitionsMiB: [8] });
    const partition = attachLoop(scope, image).partition(1);
    writeImported(image, { state: 1 });
    expect(await verdict(partition)).toMatch(/^failed: .*part of a disk with data.*--force/);
    writeImported(image);
    expect(await forced(partition, { onProgress: () => writeImported(image, { txg: 2 }) })).toMatch(/^busy/);
  });
});

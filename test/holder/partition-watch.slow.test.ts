// Somebody changes the partition table under a pool that is held.
import { truncateSync } from 'node:fs';
import { describe } from 'vitest';
import { SLOTS_OFFSET } from '../../src/format/geometry.ts';
import { canLoop, hasTool, MIB, tool } from '../support/loop.ts';
import { importArgs, makeNodes } from '../support/node.ts';
import { digestOf, editTable, zfsShapedDisk } from '../support/partitioned.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { writeAt } from '../support/zfs-fixtures.ts';

const test = testIf({ loop: canLoop, sfdisk: hasTool('sfdisk') });
const MOVED = /no longer has this partition where this node has it, so nothing is written to it/;

async function held(context, count, intervalMs = 500) {
  const scope = testScope(context);
  const disks = Array.from({ length: count }, () => zfsShapedDisk(scope));
  const [node] = makeNodes(scope, 1);
  const pairs = disks.map(({ labels, data }) => `${labels}=${data}`);
  await node.ok('create', 'tank', `--interval=${intervalMs}`, ...(count > 1 ? ['mirror'] : []), ...pairs);
  const take = () => node.ok(...importArgs(disks.map(({ labels }) => labels)));
  await take();
  await node.until(({ seq }) => seq > 1);
  return { node, disks, take, pairs };
}

/** As ZFS does it on another node. Returns a function that puts the old table back. */
function moveLabels({ image }) {
  const old = tool('sfdisk', ['--dump', image]);
  truncateSync(image, 160 * MIB);
  tool('sfdisk', ['--quiet', '--relocate', 'gpt-bak-std', image]);
  editTable(image, 9, '151M,8M');
  editTable(image, 1, ',150M');
  return () => tool('sfdisk', ['--quiet', '--wipe-partitions=never', image], old);
}

describe.concurrent('a partition that moves', () => {
  test('takes no more beats, and the advice brings the member back', async (context) => {
    const { expect } = context;
    const { node, disks, take, pairs } = await held(context, 2);
    moveLabels(disks[1]);
    const { reason } = await node.until('degraded');
    expect(reason).toMatch(MOVED);
    const before = digestOf(disks[1].labels);
    const { seq } = await node.until(({ devices }) => devices[1].state === 'faulted');
    await node.ok('set', 'comment=changed', 'tank');
    await node.until((status) => status.seq > seq + 3);
    await node.ok('export', 'tank');
    expect(digestOf(disks[1].labels)).toBe(before);

    expect(reason).toContain(`export the pool and run blockdev --rereadpt ${disks[1].path}`);
    disks[1].reread();
    await take();
    await node.ok('detach', 'tank', (await node.status()).devices[1].guid);
    await node.ok('attach', 'tank', disks[0].labels, pairs[1]);
    await node.until('online');
  });

  test('suspends a pool that needs it, which resumes only when the old table is back', async (context) => {
    const { expect } = context;
    const { node, disks } = await held(context, 1);
    const putBack = moveLabels(disks[0]);
    expect((await node.until('suspended')).reason).toMatch(MOVED);
    const before = digestOf(disks[0].labels);
    expect(await node.run('clear', 'tank')).toMatchObject({ code: 1, stderr: expect.stringMatching(MOVED) });
    expect(digestOf(disks[0].labels)).toBe(before);
    putBack();
    await node.until('online');
  });

  /** With the holder stopped, so that it has no time for a check in the background. */
  async function whileStopped(node, change) {
    process.kill(node.holderPid(), 'SIGSTOP');
    try {
      return await change();
    } finally {
      process.kill(node.holderPid(), 'SIGCONT');
    }
  }

  test('is not mended where data has overwritten a heartbeat', async (context) => {
    const { node, disks } = await held(context, 2, 1500);
    const before = await whileStopped(node, () => {
      moveLabels(disks[1]);
      writeAt(disks[1].image, 71 * MIB + SLOTS_OFFSET, Buffer.alloc(4096, 'data'));
      return digestOf(disks[1].labels);
    });
    context.expect((await node.until('degraded')).reason).toMatch(MOVED);
    context.expect(digestOf(disks[1].labels)).toBe(before);
  });

  test('during a stall is not claimed by the resume', async (context) => {
    const { node, disks } = await held(context, 1);
    const before = await whileStopped(node, async () => {
      moveLabels(disks[0]);
      await new Promise((resolve) => setTimeout(resolve, 2000));
      return digestOf(disks[0].labels);
    });
    context.expect((await node.run('clear', 'tank')).stderr).toMatch(MOVED);
    context.expect(digestOf(disks[0].labels)).toBe(before);
  });

  test('while another node waits for the pool is not claimed by that node', async (context) => {
    const { node, disks } = await held(context, 1, 1500);
    await node.crash();
    const importing = node.start(...importArgs([disks[0].labels]));
    await new Promise((resolve) => setTimeout(resolve, 4000));
    moveLabels(disks[0]);
    const before = digestOf(disks[0].labels);
    context.expect(await importing.done).toMatchObject({ code: 1, stderr: context.expect.stringMatching(/no longer/) });
    context.expect(digestOf(disks[0].labels)).toBe(before);
  });

  test('is noticed if it holds the data', async (context) => {
    const { node, disks } = await held(context, 2);
    editTable(disks[1].image, 1, ',40M');
    context.expect((await node.until('degraded')).reason).toContain(`its data ${disks[1].data}: the table on`);
  });
});

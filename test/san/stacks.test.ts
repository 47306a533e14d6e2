// ext4, XFS, LVM and an OpenZFS mirror behind the dm gate, as four groups of one cluster, each with a writer.
// They meet every event together. The tests run in order, and each leaves all four on `owner`.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import type { SanNode } from '../support/san/node.ts';
import type { Records } from '../support/san/records.ts';
import { folderOf, groupOf, INTERVAL_MS, makeCommand, STACKS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const POOLS = STACKS.map(({ name }) => `${name}-mmp`);
const WRITERS = STACKS.map(({ name }) => `${name}-writer`);
const RESOURCES = [...POOLS, ...STACKS.flatMap(({ resources }) => Object.keys(resources)), ...WRITERS];

let owner: SanNode;
let other: SanNode;
let records: Records[];

const luns: Record<string, number> = Object.assign({}, ...STACKS.map((stack) => stack.luns));
// Four groups that start at once would starve an emulated node.
const machines = { nodes: 2, pacemaker: true, zfs: true, properties: { 'node-action-limit': '2' } };
const bed = useBed({ ...machines, luns, queueIfNoPath: true }, async (bed) => {
  [owner, other] = bed.nodes as [SanNode, SanNode];
  records = STACKS.map((stack) => bed.records(folderOf(stack)));
  await Promise.all(STACKS.map((stack, index) => bed.nodes[index % 2]!.sh(makeCommand(stack))));
  await owner.sh(`crm_attribute --type op_defaults --name timeout --update 300s
    crm_attribute --type rsc_defaults --name resource-stickiness --update 100`);
  await standby(other, 'on');
  await bed.cluster.add('resources', ...STACKS.map((stack, index) => groupOf(stack, records[index]!)));
  await expectServedBy(owner);
  await standby(other, 'off');
});

sanTest('a planned move', LONG, async () => {
  await withoutFencing(async () => {
    await standby(owner, 'on');
    await expectServedBy(other);
    expect(await other.sh("dmsetup ls | grep -c '^mmp' || true")).toBe('0');
    await standby(other, 'off');
  });
});

sanTest('the loss of one path', LONG, async () => {
  await withoutFencing(async () => {
    await owner.cutPaths([0]);
    await expectServedBy(owner);
    await owner.restorePaths([0]);
  });
});

sanTest('the loss and return of all paths', LONG, async () => {
  await withoutFencing(async () => {
    await owner.cutPaths();
    const before = await landed();
    // Longer than the lease, and than the wait that would let another node take over.
    await sleep(6 * INTERVAL_MS);
    for (const { name } of STACKS) expect((await statusOf(owner, name)).state, name).toBe('suspended');
    expect(await landed()).toEqual(before);
    await owner.restorePaths();
    await expectServedBy(owner);
  });
});

sanTest('a reboot', LONG, async () => {
  await withoutFencing(async () => {
    await owner.shutDown();
    await expectServedBy(other);
    await bed().boot();
  });
});

sanTest('a crash', LONG, async () => {
  const [crashed, survivor] = [owner, other];
  await crashed.kill();
  await expectServedBy(survivor);
  expect(bed().fencer.history).toEqual([{ by: survivor.name, target: crashed.name, lied: false }]);
});

sanTest('a fence agent that lies', LONG, async () => {
  const { cluster, fencer } = bed();
  await bed().boot();
  const before = await landedFrom(other);
  fencer.lie();
  other.lan.isCut = true;
  const refusals = await cluster.waitFor(
    `${other.name} has tried every pool`,
    (status) => POOLS.every((id) => status.failures(id).length > 0) && POOLS.map((id) => status.failures(id)),
    { on: other },
  );
  const refusal = { node: other.name, task: 'start', exitCode: 1, reason: expect.stringContaining(owner.name) };
  expect(refusals).toEqual(POOLS.map(() => [refusal]));
  expect(fencer.history).toContainEqual({ by: other.name, target: owner.name, lied: true });
  await expectServedBy(owner);
  expect(await landedFrom(other)).toEqual(before);

  // The operator does what the fence agent did not.
  await owner.kill();
  fencer.lie(0);
  await other.sh('crm_resource --cleanup');
  await expectServedBy(other);
});

sanTest('fsck and scrub find no damage after all that', LONG, async () => {
  const users = STACKS.map(({ resources }) => Object.keys(resources)[0]!);
  for (const id of users) await owner.sh(`crm_resource --resource ${id} --meta -p target-role -v Stopped`);
  await bed().cluster.waitFor('only the pools run', (status) =>
    users.every((id) => status.instances(id)[0].active === 'false'),
  );
  for (const { name, check } of STACKS) {
    expect(await owner.run(`set -e; ${check}`), name).toMatchObject({ exitCode: 0 });
  }
});

/** Every group runs and writes on this node, nothing has failed there, and no acknowledged record is missing. */
async function expectServedBy(node: SanNode): Promise<void> {
  if (node !== owner) [owner, other] = [node, owner];
  await Promise.all(records.map((each) => each.untilWriting(node)));
  await bed().cluster.waitUntilRunning(RESOURCES, node, { on: node });
  const status = await bed().cluster.status(node);
  // Pacemaker lists "degraded" among the failures, and recovers nothing.
  expect(RESOURCES.flatMap((id) => status.failures(id)).filter(({ exitCode }) => exitCode !== 190)).toEqual([]);
  for (const each of records) await each.check(node);
  expect(await node.sh('zpool status -x tank')).toBe("pool 'tank' is healthy");
  expect((await node.sh('zpool status -P tank')).match(/\/dev\/\S+/g)).toEqual(['/dev/mmp/zfs/0', '/dev/mmp/zfs/1']);
}

async function withoutFencing(event: () => Promise<void>): Promise<void> {
  const before = [...bed().fencer.history];
  await event();
  expect(bed().fencer.history).toEqual(before);
}

async function standby(node: SanNode, value: 'on' | 'off'): Promise<void> {
  await node.sh(`crm_attribute --node ${node.name} --name standby --update ${value}`);
}

async function statusOf(node: SanNode, pool: string): Promise<{ state: string }> {
  return JSON.parse((await node.run(`mmpctl status ${pool} --json`)).stdout);
}

function landed(): Promise<number[]> {
  return Promise.all(Object.values(bed().luns).map((lun) => lun.landed()));
}

function landedFrom(node: SanNode): Promise<number[]> {
  return Promise.all(Object.values(bed().luns).map((lun) => lun.landedFrom(node)));
}

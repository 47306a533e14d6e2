// Showing keys, and clearing those of dead owners.
import { describe, expect, test } from 'vitest';
import { enforcedFor } from '../../../src/cli/commands/inspect.ts';
import { reportLines } from '../../../src/cli/commands/reservations.ts';
import { withHelper } from '../../../src/linux/helper.ts';
import { gatherFacts } from '../../../src/operations/doctor/pool-facts.ts';
import { inspect } from '../../../src/operations/inspect.ts';
import { labelclear } from '../../../src/operations/lifecycle/labelclear.ts';
import { clearPool } from '../../../src/operations/reservations/clear.ts';
import { showPaths, showPool } from '../../../src/operations/reservations/show.ts';
import { keyOf } from '../../../src/protocol/reservation/keys.ts';
import { makeImage } from '../../support/loop.ts';
import { importArgs, makeNode } from '../../support/node.ts';
import { digestOf } from '../../support/pool.ts';
import { bench, FENCE_SCSI_KEY } from './support.ts';

const FORCE = { force: true };

describe.concurrent('the keys of a pool', () => {
  test('are shown with their nodes and makers, by reading only', async (context) => {
    const { create, own, target, makeStorage, luns, images } = bench(context);
    await create();
    const key = await own();
    luns[1].keys.set('third', FENCE_SCSI_KEY);
    for (const lun of luns) lun.changes.length = 0;
    const ours = { key, paths: 2, holds: true, maker: 'ocf-mmp', node: 'node-a' };
    const theirs = { key: `0x${FENCE_SCSI_KEY}`, paths: 1, holds: false, maker: 'fence_scsi' };
    const report = await showPool(target, makeStorage);
    expect(report).toMatchObject({
      pool: 'tank',
      reservation: 'on',
      luns: [
        { path: '/dev/lun0', members: [images[0]], supported: true, holder: key, enforced: true, keys: [ours] },
        { enforced: false, keys: [ours, theirs] },
      ],
    });
    expect(await showPaths(images, makeStorage)).toEqual(report);
    expect(reportLines(report).join('\n')).toMatch(/0x4d4d\w+ +2 +yes +node-a[^]*1 +no +probably fence_scsi/);
    expect((await inspect(images, { makeStorage })).devices.map(({ reservation }) => reservation)).toMatchObject([
      { enforced: true, key, node: 'node-a' },
      { enforced: false, reason: expect.stringMatching(/several keys/) },
    ]);
    expect(luns.flatMap(({ changes }) => changes)).toEqual([]);
  });

  test('are all shown to hold the reservation of a shared pool', async (context) => {
    const { scope, create, config, node, target, makeStorage, luns, images } = bench(context);
    await create();
    await node.ok('set', 'owners=2', 'tank', '-d', scope.folder);
    const labels = await config();
    for (const owner of [node, makeNode(scope, 'node-b')]) {
      const { openId } = await owner.json(...importArgs(images));
      for (const lun of luns) lun.keys.set(owner.name, keyOf(labels.reservation.tag, openId, labels));
    }
    for (const lun of luns) lun.holding = 'all';
    luns[1].keys.set('third', FENCE_SCSI_KEY);
    const report = await showPool(target, makeStorage);
    expect(report.luns).toMatchObject([{ allRegistrants: true, enforced: true }, { enforced: false }]);
    expect(reportLines(report).join('\n')).toMatch(/only the nodes with these keys[^]*yes +node-a\n.*yes +node-b/);
    const [first, second] = (await inspect(images, { makeStorage })).devices.map(({ reservation }) => reservation);
    expect([enforcedFor(first), enforcedFor(second)]).toEqual(['for node-a, node-b', 'no']);
    expect(second.reason).toMatch(/a key that is not the pool's/);
  });

  test('are shown once for a LUN with two members, and an error is not taken for no keys', async (context) => {
    const { create, target, makeStorage, luns, images, under } = bench(context, 4);
    await create();
    under[images[1]] = luns[0];
    luns[2].failing.read = 'EIO';
    luns[3].failing.read = 'EOPNOTSUPP';
    expect((await showPool(target, makeStorage)).luns).toMatchObject([
      { members: images.slice(0, 2), supported: true, enforced: false, keys: [] },
      { error: expect.stringMatching(/EIO/) },
      { supported: false, error: undefined },
    ]);
  });

  for (const property of ['on', 'off']) {
    test(`are cleared only once their owner is dead, with the property ${property}`, async (context) => {
      const { create, own, target, makeStorage, node, luns, images, keysLeft } = bench(context);
      await create(property);
      const key = await own();
      await expect(clearPool(target, {}, makeStorage)).rejects.toMatchObject({ failure: 'busy' });
      expect(keysLeft()).toHaveLength(4);
      await node.crash();
      luns[1].keys.set('third', FENCE_SCSI_KEY);
      const before = digestOf(...images);
      expect((await clearPool(target, {}, makeStorage)).cleared).toEqual(luns.map(({ name }) => ({ path: name, key })));
      expect([keysLeft(), digestOf(...images)]).toEqual([[FENCE_SCSI_KEY], before]);
    });
  }

  test('are cleared from a pool that has been destroyed', async (context) => {
    const { create, own, target, makeStorage, node, keysLeft } = bench(context);
    await create();
    await own();
    await node.ok('destroy', 'tank');
    await clearPool(target, {}, makeStorage);
    expect(keysLeft()).toEqual([]);
  });

  test("go with a member's labels, unless its LUN is shared or the disk is refused", async (context) => {
    const { create, own, makeStorage, node, luns, images, keysLeft } = bench(context);
    await create();
    const key = await own();
    await expect(labelclear(images[0], FORCE, makeStorage)).rejects.toMatchObject({ failure: 'busy' });
    await node.crash();
    await expect(labelclear(images[0], { force: false }, makeStorage)).rejects.toThrow(/--force/);
    luns[1].objection = 'it has another partition';
    const before = digestOf(images[1]);
    await expect(labelclear(images[1], FORCE, makeStorage)).rejects.toThrow(/mmpctl reservations tank --clear/);
    expect([keysLeft().length, digestOf(images[1])]).toEqual([4, before]);
    expect((await labelclear(images[0], FORCE, makeStorage)).cleared).toEqual([{ path: '/dev/lun0', key }]);
    expect(luns.map(({ keys }) => keys.size)).toEqual([0, 2]);
  });

  test('go from the data beside the labels that are cleared', async (context) => {
    const { scope, makeStorage, node, luns, images, keysLeft } = bench(context, 1);
    const labels = makeImage(scope, { sizeMiB: 4 });
    await node.ok('create', 'tank', '--interval=400', `${labels}=${images[0]}`);
    const { openId } = await node.json(...importArgs([labels]));
    luns[0].reserveFor(`4d4dabcd${openId.slice(0, 8)}`);
    await node.crash();
    await labelclear(labels, FORCE, makeStorage);
    expect(keysLeft()).toEqual([]);
  });

  test('stay on data that other labels may have been given since', async (context) => {
    const { scope, makeStorage, node, luns, images, keysLeft } = bench(context, 1);
    const [labels, witness] = [makeImage(scope, { sizeMiB: 4 }), makeImage(scope, { sizeMiB: 4 })];
    await node.ok('create', 'tank', '--interval=400', `${labels}=${images[0]}`, 'witness', witness);
    const { openId } = await node.json(...importArgs([labels, witness]));
    luns[0].reserveFor(`4d4dabcd${openId.slice(0, 8)}`);
    await node.crash();
    await expect(labelclear(labels, FORCE, makeStorage)).rejects.toThrow(/mmpctl reservations tank --clear/);
    expect(keysLeft()).toHaveLength(2);
  });

  test("are no obstacle for doctor, and other software's are", async (context) => {
    const { create, own, target, makeStorage, luns } = bench(context);
    await create();
    await own();
    const facts = () => withHelper((helper) => gatherFacts(helper, undefined, { ...target, gate: 'dm' }, makeStorage));
    expect((await facts()).reservation).toEqual({ obstacle: undefined });
    luns[1].keys.set('third', FENCE_SCSI_KEY);
    expect((await facts()).reservation.obstacle).toMatch(/fence_scsi/);
  });

  test('are asked for by name or by path, and the metrics and inspect tell of them', async (context) => {
    const { create, own, node, images } = bench(context);
    await create();
    await own();
    const luns = images.map((path) => ({ path, members: [path], supported: false, enforced: false, keys: [] }));
    for (const words of [['tank'], images]) {
      expect(await node.json('reservations', ...words)).toEqual({ pool: 'tank', reservation: 'on', luns });
    }
    expect(await node.run('reservations', 'tank', '--clear')).toMatchObject({
      code: 16,
      stderr: expect.stringMatching(/in use by node-a/),
    });
    expect((await node.run('reservations', images[0], '--clear')).code).toBe(2);
    expect((await node.run('reservations', `${images[0]}.absent`)).code).toBe(1);
    expect(await node.ok('inspect', images[0])).toMatch(/ENFORCED\n.* no\n.*does not enforce the pool: it is an image/);
    const metrics = await node.ok('metrics');
    expect(metrics).toContain('mmp_pool_reservation_on{pool="tank"} 1\n');
    expect(metrics).toContain('mmp_pool_reservation_enforced{pool="tank"} 0\n');
    expect(metrics.match(/^mmp_device_reservation_enforced\{.*\} 0$/gm)).toHaveLength(2);
  });
});

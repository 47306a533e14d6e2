// The controller's watch and audit of real holders, on a node that is itself an owner. Only the cluster is made up.
import { afterEach, expect, test, vi } from 'vitest';
import { judge } from '../../src/controller/owner-standing.ts';
import { PoolMonitor } from '../../src/controller/pool-monitor.ts';
import { Helper } from '../../src/linux/helper.ts';
import { sharedBench } from '../operations/sharing/support.ts';
import { eventually } from '../support/node.ts';
import { suspectOf, viewOf } from './views.ts';

afterEach(() => void vi.unstubAllEnvs());

const nodes = { 'node-a': {}, 'node-b': {}, 'node-c': {} };

test('an owner raises an alarm for each fenced fellow that beats on, and for nobody else', async (context) => {
  const { scope, a, b, c, disks, join, at } = await sharedBench(context, { owners: 3 });
  for (const node of [a, b, c]) node.env.MMP_CLUSTER_NAME = 'prod';
  await Promise.all([a, b, c].map((node) => join(node)));
  for (const name of ['MMP_RUN_DIR', 'MMP_NODE_NAME']) vi.stubEnv(name, a.env[name]);
  const helper = await Helper.start();
  const changes = [];
  const onAlarm = (change, { kind, node }) => changes.push(`${change} ${kind} ${node}`);
  const monitor = new PoolMonitor('tank', { helper, log: { info() {}, warn() {} }, onAlarm });
  scope.defer(() => (monitor.stop(), helper.stop()));
  monitor.configure(['tank'], { pool: 'tank', devices: disks });
  const reviewUntil = (view, condition) =>
    eventually(
      () => (monitor.review('node-a', viewOf({ nodes, ...view })), condition()),
      () => JSON.stringify([changes, monitor.summary()]),
    );

  await reviewUntil({ activeOn: Object.keys(nodes) }, () => monitor.isHeldHere && monitor.summary().sharing);
  expect(monitor.summary()).toMatchObject({ activity: 'local', sharing: { owners: 3, free: 0 } });
  expect(monitor.audits.size).toBe(0);

  const fences = [b, c].map(({ name }) => ({ target: name, status: 'success' }));
  await reviewUntil({ activeOn: ['node-a'], fences }, () => changes.length === 2);
  expect(changes.toSorted()).toEqual(['raised fenced node-b', 'raised fenced node-c']);
  await c.ok('export', 'tank');
  await reviewUntil({ activeOn: ['node-a'], fences }, () => changes.length === 3);
  expect(changes[2]).toBe('ended fenced node-c');
  expect(monitor.attributes({})).toMatchObject({
    'mmp-ready-tank': '1',
    'mmp-alarm-tank': expect.stringMatching(/^node-b still writes/),
  });

  // To evict, node-c beats in the lock and in this node's place for some seconds.
  const suspected = new Set();
  let hasEnded = false;
  void c.run('evict', 'tank', 'node-a', ...at).then(() => (hasEnded = true));
  await reviewUntil({ activeOn: ['node-a', 'node-b'] }, () => {
    for (const { episode } of monitor.audits.values()) suspected.add(episode.suspect.owner.node);
    return hasEnded && monitor.attributes({})['mmp-ready-tank'] === '0';
  });
  expect([...suspected]).toEqual([]);
  expect(monitor.summary()).toMatchObject({ evicted: ['node-a'], reason: expect.stringMatching(/has evicted node-a/) });
});

test.each([
  ['may be a node of the clone that no other owner accounts for', [], 'rightful'],
  ['is an intruder once every node of the clone is accounted for', ['node-b.example.org'], 'unmanaged'],
])('an owner with an unknown name %s', (_name, fellows, standing) => {
  const view = viewOf({ nodes, activeOn: ['node-a', 'node-b'] });
  expect(judge(suspectOf({ node: 'host-7' }, { fellows }), view, 'node-a', 0)).toBe(standing);
});

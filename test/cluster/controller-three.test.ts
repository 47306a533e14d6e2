// The controller on three nodes, with on_intruder=fence and no operator.
import { expect } from 'vitest';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { eventually } from '../support/node.ts';
import * as support from './controller-support.ts';

const { controllerLog, mmpctl, prefer, waitForAttribute } = support;

const bed = useCluster({ nodes: 3, disks: { a: 16 } }, async (cluster) => {
  await cluster.anyNode.run('mmpctl', ['create', 'tank', '--interval', '1000', '/run/disks/a']);
  const controllers = support.controllerClone({ on_intruder: 'fence' });
  await cluster.add('resources', controllers, support.poolResource('tank', '/run/disks/a'));
  await cluster.add('constraints', prefer('tank', 'n1', 300), prefer('tank', 'n2', 200));
  await cluster.settle();
  await cluster.waitUntilRunning('tank', [cluster.node('n1')]);
  await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');
});

clusterTest('after a lying fence, one controller fences again and a survivor gets the pool', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  cluster.fencer.lie(1);
  await support.killCorosync(n1);
  await cluster.waitUntilRunning('tank', [n2], { on: n2 });
  expect(cluster.fencer.history).toMatchObject([
    { target: 'n1', lied: true },
    { target: 'n1', lied: false },
  ]);
  expect(controllerLog(n2)).toContain('ALARM: n1 still writes to tank after it was fenced');
  await n1.boot();
  await cluster.waitUntilRunning('tank', [n1], { on: n2 });
  await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');
});

clusterTest('a hung Pacemaker delays no watch, and a crash raises no alarm', async () => {
  const cluster = bed();
  const [n1, n2, n3] = cluster.nodes;
  const seenBeat = async () =>
    JSON.parse((await n3.run('cat', ['/run/mmp/.controller/state.json'])).stdout).pools[0].owner.seq;
  // The cluster's own daemons go on, and only the controller's question hangs.
  await n3.sh(`printf '#!/bin/sh\necho >>/run/asked; exec sleep 60\n' >/run/hang; chmod +x /run/hang
    mount --bind /run/hang /usr/sbin/cibadmin; until [ -e /run/asked ]; do sleep 0.1; done`);
  // A watch that waited for the answer could see no more than one beat for each question.
  const seen = new Set();
  await eventually(async () => seen.add(await seenBeat()).size > 2 + Number((await n3.sh('wc -l </run/asked')).stdout));
  await n3.sh('umount --lazy /usr/sbin/cibadmin');

  const alarms = () => (controllerLog(n2) + controllerLog(n3)).match(/ALARM/g).length;
  const before = alarms();
  await n1.kill();
  await cluster.waitUntilRunning('tank', [n2]);
  expect((await mmpctl(n2, 'status', 'tank')).creditedMs).toBeGreaterThan(1000);
  expect(alarms()).toBe(before);
  expect(cluster.fencer.history).toHaveLength(3);
});

clusterTest('a host that only has the name of a node gets nobody fenced, and an import by hand does', async () => {
  const cluster = bed();
  const [, n2, n3] = cluster.nodes;
  await support.setRole(n2, 'tank', 'Stopped');
  await cluster.waitUntilRunning('tank', []);
  await cluster.settle();
  const args = ['import', 'tank', '-d', '/run/disks/a', '--gate', 'none'];
  const stranger = { env: { MMP_RUN_DIR: '/run/stranger', MMP_NODE_NAME: 'n3' } };
  await n2.run('mmpctl', args, stranger);
  await eventually(() => controllerLog(n2).includes('not fencing: no controller on n3 confirms it'));
  await n2.run('mmpctl', ['export', 'tank'], stranger);
  expect(cluster.fencer.history).toHaveLength(3);

  await n3.run('mmpctl', args);
  await eventually(() => !n3.isUp);
  await eventually(() => cluster.fencer.history.length > 3);
  expect(cluster.fencer.history.slice(3)).toMatchObject([{ target: 'n3', lied: false }]);
});

// The controller on two nodes. The tests share a cluster, and each leaves it as the next expects it.
import { expect } from 'vitest';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { primitive } from '../support/cluster.ts';
import { eventually } from '../support/node.ts';
import * as support from './controller-support.ts';

const { controllerLog, daemonPid, mmpctl, prefer, setParameter, setRole, waitForAttribute } = support;

const TEMPLATE = `<template id="pools" class="ocf" provider="mmp" type="pool">
  <instance_attributes id="pools-params"><nvpair id="pools-devices" name="devices" value="/run/disks/[ab]*"/></instance_attributes>
  <operations><op id="pools-start" name="start" interval="0s" timeout="60s"/>
  <op id="pools-monitor" name="monitor" interval="10s" timeout="60s"/></operations></template>`;
const GROUP = `<group id="store"><primitive id="tank" template="pools">
  <instance_attributes id="tank-params"><nvpair id="tank-pool" name="pool" value="tank"/></instance_attributes>
  </primitive>${primitive('service', 'ocf:pacemaker:Dummy')}</group>`;
const RULE = `<rsc_location id="store-needs-disks" rsc="store"><rule id="blind" score="-INFINITY">
  <expression id="blind-test" attribute="mmp-ready-tank" operation="eq" value="0"/></rule></rsc_location>`;

const READY_SOCKET = '/run/mmp/.ready/tank/control.sock';

const bed = useCluster({ disks: { a: 16, b1: 16, b2: 16, c: 16, d: 16 } }, async (cluster) => {
  await cluster.anyNode.run('mmpctl', ['create', 'tank', '--interval', '1000', '/run/disks/a']);
  await cluster.add('resources', support.controllerClone({ metrics_file: '/run/mmp.prom' }));
  await cluster.waitUntilRunning('controller', cluster.nodes);
});

const metrics = async (node) => (await node.run('cat', ['/run/mmp.prom'], { reject: false })).stdout;

clusterTest('finds a pool that is added later, through its template and its group', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  const input = `<configuration><resources>${TEMPLATE}${GROUP}</resources>
    <constraints>${prefer('store', 'n1')}${RULE}</constraints></configuration>`;
  await n1.run('cibadmin', ['--modify', '--scope', 'configuration', '--xml-pipe'], { input });
  await cluster.waitUntilRunning('service', [n1]);
  await waitForAttribute(cluster, [n1, n2], 'mmp-ready-tank', '1');
  await eventually(async () => (await metrics(n1)).includes('mmp_pool_state{pool="tank",state="online"} 1'));
  await eventually(async () => (await metrics(n2)).includes('mmp_standby_devices_seen{pool="tank"} 1'));
  expect((await n2.run('mmpctl', ['watch', 'tank', '0.5', '1'])).stdout).toContain('n1 (cluster testbed)');
});

clusterTest('only the standby keeps a holder ready, and a move takes it', async () => {
  const cluster = bed();
  const holdersOn = async (node) => (await node.sh('pgrep -f "dist/[h]older.cjs tank" || true')).stdout;
  const isReady = async (node) => (await node.run('test', ['-S', READY_SOCKET], { reject: false })).exitCode === 0;
  for (const [from, to] of [cluster.nodes, cluster.nodes.toReversed()]) {
    await eventually(async () => (await isReady(to)) && !(await isReady(from)));
    const pid = await holdersOn(to);
    await cluster.settle();
    await to.run('crm_resource', ['--resource', 'store', '--move', '--node', to.name]);
    await cluster.waitUntilRunning('service', [to]);
    expect(await mmpctl(to, 'status', 'tank')).toMatchObject({ pid: Number(pid), node: to.name, unclean: false });
    expect((await from.run('mmpctl', ['inspect', '/run/disks/a'], { reject: false })).stdout).toContain('testbed');
  }
  await cluster.anyNode.run('crm_resource', ['--resource', 'store', '--clear']);
  await cluster.settle();
});

clusterTest('killing the controllers disturbs no pool', async () => {
  const cluster = bed();
  const before = await mmpctl(cluster.node('n1'), 'status', 'tank');
  await Promise.all(
    cluster.nodes.map(async (node) => {
      const pid = await daemonPid(node);
      await node.sh(`kill -KILL ${pid}`);
      await eventually(async () => (await daemonPid(node).catch(() => pid)) !== pid);
    }),
  );
  await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');
  const status = await cluster.status();
  expect(status.failures('controller')).toMatchObject(Array(2).fill({ reason: expect.stringContaining('has died') }));
  expect(status.failures('tank')).toEqual([]);
  expect(await mmpctl(cluster.node('n1'), 'status', 'tank')).toMatchObject({ pid: before.pid, openId: before.openId });
  expect(cluster.fencer.history).toEqual([]);
});

clusterTest('a disk joins only if every node sees it', async () => {
  const [n1, n2] = bed().nodes;
  const add = async (...args) => n1.run('mmpctl', ['add', 'tank', ...args], { reject: false });
  await n2.disks.lose('b1');
  const refused = await add('/run/disks/b1');
  expect(refused).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('n2 does not see /run/disks/b1') });
  expect(refused.stderr).not.toContain('n1 does not');
  await n2.disks.restore('b1');
  // Both nodes have this one, but the resource would not look there.
  expect((await add('/run/disks/d')).stderr).toMatch(/n1 does not see .* n2 does not see/);
  expect((await mmpctl(n1, 'status', 'tank')).devices).toHaveLength(1);
  expect(await add('/run/disks/b1')).toMatchObject({ exitCode: 0 });
  expect((await mmpctl(n1, 'status', 'tank')).devices).toHaveLength(2);
});

clusterTest('a controller that stops cleans up, and its node cannot vouch for a disk', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await cluster.add('constraints', prefer('controllers', 'n2', '-INFINITY'));
  await cluster.waitUntilRunning('controller', [n1]);
  await waitForAttribute(cluster, [n2], 'mmp-ready-tank', undefined);
  expect(Object.keys((await cluster.status()).attributes('n2')).filter((name) => name.startsWith('mmp-'))).toEqual([]);
  await n2.sh('test ! -e /run/mmp.prom; test ! -e /run/mmp/.controller; ! pidof mmp-helper');

  const { stderr } = await n1.run('mmpctl', ['add', 'tank', '/run/disks/b2'], { reject: false });
  expect(stderr).toContain('n2 runs no ocf:mmp:controller');
  await n1.run('mmpctl', ['add', 'tank', /(--[\w-]+) skips/.exec(stderr)[1], '/run/disks/b2']);
  await n1.run('cibadmin', ['--delete', '--xml-text', '<rsc_location id="controllers-on-n2"/>']);
  await waitForAttribute(cluster, [n2], 'mmp-ready-tank', '1');
});

clusterTest("an import behind Pacemaker's back is reported", async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await setRole(n1, 'store', 'Stopped');
  await cluster.waitUntilRunning('tank', []);
  await cluster.settle();
  expect(controllerLog(n1) + controllerLog(n2)).not.toContain('ALARM');

  await n2.run('mmpctl', ['import', 'tank', '-d', '/run/disks']);
  const text = 'n2 has imported tank, and Pacemaker did not start it there';
  const reports = (status) => status.failures('controller').filter(({ reason }) => reason.includes(text));
  await cluster.waitFor('both controllers report it', (status) => reports(status).length === 2);
  for (const node of [n1, n2]) {
    expect((await node.run('mmpctl', ['status'])).stdout).toContain(`ALARM: ${text}`);
    expect(controllerLog(node)).toContain(`ALARM: ${text}`);
  }
  const counts = await n1.run('crm_failcount', ['--query', '--resource', 'controller', '--quiet']);
  expect(counts.stdout, 'only the kill counts as a failure').toBe('1');
  expect((await mmpctl(n1, 'doctor')).findings).toContainEqual(expect.objectContaining({ check: 'alarm' }));

  await n2.run('mmpctl', ['export', 'tank']);
  await waitForAttribute(cluster, [n1, n2], 'mmp-alarm-tank', undefined);
  expect(cluster.fencer.history).toEqual([]);
});

clusterTest('a node that has lost its disks is passed over', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await n1.disks.lose();
  await waitForAttribute(cluster, [n1], 'mmp-ready-tank', '0');
  await setRole(n1, 'store', 'Started');
  await cluster.waitUntilRunning('service', [n2]);
  expect((await cluster.status()).failures('tank')).toEqual([]);
  await n1.disks.restore();
  await cluster.waitUntilRunning('service', [n1]);
});

clusterTest("doctor's commands cure what it finds", async () => {
  const cluster = bed();
  const [n1] = cluster.nodes;
  const errors = async () => (await mmpctl(n1, 'doctor')).findings.filter(({ severity }) => severity === 'error');
  expect(await n1.run('mmpctl', ['doctor'])).toMatchObject({ stdout: expect.stringContaining('[fencing-untested]') });

  await n1.run('mmpctl', ['create', 'pond', '--interval', '1000', '/run/disks/c']);
  const meta = { 'target-role': 'Stopped' };
  const ops = [
    { name: 'start', timeout: '3s' },
    { name: 'monitor', interval: '10s', timeout: '60s', 'on-fail': 'ignore' },
  ];
  const files = { device: '/dev/mmp/pond/0', directory: '/run/pond', fstype: 'ext4' };
  await cluster.add(
    'resources',
    primitive('pond', 'ocf:mmp:pool', { params: { pool: 'pond', devices: '/run/disks/c' }, meta, ops }),
    primitive('files', 'ocf:heartbeat:Filesystem', { params: files, meta }),
  );
  await n1.run('crm_attribute', ['--name', 'stonith-enabled', '--update', 'false']);
  const found = await errors();
  const checks = ['fencing-off', 'start-timeout', 'on-fail', 'not-ordered', 'not-colocated'];
  expect(found.map(({ check }) => check)).toEqual(checks);
  expect(await n1.run('mmpctl', ['doctor'], { reject: false })).toMatchObject({ exitCode: 1 });
  await n1.sh(found.flatMap(({ commands }) => commands).join('\n'));
  expect(await errors()).toEqual([]);
});

clusterTest('a lying fence is named, and a fence that works brings the pool over', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  const on = { on: n2 };
  await cluster.settle();
  cluster.fencer.lie();
  await support.killCorosync(n1);
  const refusal = await cluster.waitFor('n2 is refused', (status) => status.failures('tank')[0], on);
  expect(refusal).toMatchObject({ node: 'n2', task: 'start', reason: expect.stringContaining('in use by n1') });
  const text = 'n1 still writes to tank after it was fenced';
  await eventually(async () => (await n2.run('crm_mon', ['--one-shot'])).stdout.includes(text));
  expect(controllerLog(n2)).toContain(`ALARM: ${text}`);
  expect((await mmpctl(n2, 'status', 'tank')).alarms).toMatchObject([{ kind: 'fenced', node: 'n1' }]);
  expect(cluster.fencer.history).toHaveLength(1);

  const pid = await daemonPid(n2);
  await setParameter(n2, 'controller', 'fence_limit', '1');
  await setParameter(n2, 'controller', 'on_intruder', 'fence');
  await eventually(() => controllerLog(n2).includes('fence_limit=1 is used up'));
  expect(cluster.fencer.history).toHaveLength(2);

  cluster.fencer.lie(0);
  await setParameter(n2, 'controller', 'fence_limit', '10');
  await cluster.waitUntilRunning('service', [n2], on);
  expect(cluster.fencer.history.slice(2)).toEqual([{ by: 'n2', target: 'n1', lied: false }]);
  expect(await daemonPid(n2)).toBe(pid);
});

clusterTest('of two halves that each hold a pool after lying fences, one ends up with both', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await cluster.add('constraints', prefer('pond', 'n2'));
  await setRole(n2, 'pond', 'Started');
  await n1.boot();
  await cluster.waitUntilRunning('service', [n1], { on: n2 });
  await cluster.waitUntilRunning('pond', [n2]);
  await waitForAttribute(cluster, [n1, n2], 'mmp-ready-pond', '1');

  const { history } = cluster.fencer;
  history.length = 0;
  cluster.fencer.lie();
  await n1.cut();
  await eventually(() => new Set(history.map(({ by }) => by)).size === 2);
  cluster.fencer.lie(0);
  await cluster.waitUntilRunning('pond', [n1], { on: n1 });
  expect(history.filter(({ lied }) => !lied)).toEqual([{ by: 'n1', target: 'n2', lied: false }]);
  expect(history.filter(({ by }) => by === 'n2')).toHaveLength(1);
  expect((await cluster.status()).runningOn('service')).toEqual(['n1']);
});

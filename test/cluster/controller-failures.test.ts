// The controller is optional, so none of its failures may cost a node or a pool. The pool runs on n1 throughout.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { primitive } from '../support/cluster.ts';
import { eventually } from '../support/node.ts';
import { daemonPid, mmpctl, poolResource, prefer, waitForAttribute } from './controller-support.ts';

const RULE = `<rsc_location id="tank-needs-disks" rsc="tank"><rule id="blind" score="-INFINITY">
  <expression id="blind-test" attribute="mmp-ready-tank" operation="eq" value="0"/></rule></rsc_location>`;
const READY = 'mmp-ready-tank';
const bed = useCluster({ disks: { a: 16 } }, async (cluster) => {
  await cluster.anyNode.run('mmpctl', ['create', 'tank', '/run/disks/a']);
  await cluster.add('resources', poolResource('tank', '/run/disks/a'));
  // The pool would rather be on n2, which is blind.
  await cluster.add('constraints', RULE, prefer('tank', 'n1'), prefer('tank', 'n2', '-INFINITY'));
  const ops = [
    { name: 'monitor', interval: '2s', timeout: '20s' },
    { name: 'stop', timeout: '8s' },
  ];
  await cluster.add('resources', `<clone id="all">${primitive('controller', 'ocf:mmp:controller', { ops })}</clone>`);
});

/** Runs `body` with n2 blind and preferred, so that only its attribute keeps the pool on n1. */
function failureTest(name, body) {
  clusterTest(name, async () => {
    const cluster = bed();
    const [n1, n2] = cluster.nodes;
    await n2.boot();
    await cluster.waitUntilOnline();
    await n1.sh('crm_resource --cleanup; cibadmin --delete --xml-text \'<rsc_location id="all-on-n2"/>\'');
    await cluster.waitUntilRunning('controller', [n1, n2]);
    await n2.disks.lose();
    await waitForAttribute(cluster, [n2], READY, '0');
    await cluster.waitUntilRunning('tank', [n1]);
    await cluster.settle();
    cluster.fencer.history.length = 0;
    const { openId } = await mmpctl(n1, 'status', 'tank');

    await body(cluster, n2);
    await cluster.settle();
    expect(cluster.fencer.history).toEqual([]);
    expect((await cluster.status()).failures('tank')).toEqual([]);
    expect(await mmpctl(n1, 'status', 'tank')).toMatchObject({ state: 'online', openId });
  });
}

async function stopOn(cluster, node) {
  await cluster.add('constraints', prefer('all', node.name, '-INFINITY'));
  await cluster.waitFor(
    'it has stopped',
    (status) => !node.isUp || status.instances('controller').some(({ role }) => role === 'Stopped'),
  );
  expect(cluster.fencer.history).toEqual([]);
}

/** Replaces a program for one node, until the function returned is called. */
async function replace(node, path, script) {
  await node.sh(`printf '#!/bin/sh\\n%s\\n' '${script}' >/run/stand-in; chmod +x /run/stand-in
    mount --bind /run/stand-in ${path}`);
  return () => node.sh(`umount --lazy ${path}; rm /run/stand-in`);
}

for (const [what, script] of [
  ['does not get going', 'exec sleep 600'],
  ['is broken', 'exit 127'],
]) {
  failureTest(`a stop for which Node.js ${what} ends the daemon and lifts its ban`, async (cluster, n2) => {
    const pid = await daemonPid(n2);
    const restore = await replace(n2, process.execPath, `case $2 in stop) ${script} ;; esac`);
    await stopOn(cluster, n2);
    await restore();
    await eventually(async () => (await n2.sh(`kill -0 ${pid}`, { reject: false })).failed);
    await waitForAttribute(cluster, [n2], READY, undefined);
  });
}

failureTest('a stop of a frozen daemon while the tools hang leaves no ban behind', async (cluster, n2) => {
  const restore = await replace(n2, '/usr/sbin/attrd_updater', 'exec sleep 600');
  await n2.sh(`kill -STOP ${await daemonPid(n2)}`);
  await stopOn(cluster, n2);
  await restore();
  await cluster.waitFor('the ban is lifted', (status) => !status.attributes('n2')[READY], { timeoutMs: 60_000 });
});

failureTest('the restart of a dead daemon does not draw the pool to a blind node', async (cluster, n2) => {
  const score = (value) => `cibadmin --modify --xml-text '<rsc_location id="tank-on-n2" score="${value}"/>'`;
  await n2.sh(score(500));
  const pid = await daemonPid(n2);
  await n2.sh(`kill -KILL ${pid}`);
  await eventually(async () => (await daemonPid(n2).catch(() => pid)) !== pid);
  await eventually(async () =>
    (await n2.sh('cat /run/mmp/.controller/state.json')).stdout.includes('"importable":false'),
  );
  await cluster.settle();
  await n2.sh(score('-INFINITY'));
});

failureTest("with the example's operations, no failure fences, whatever the defaults", async (cluster, n2) => {
  const [operations] = /<operations>.*?<\/operations>/s.exec(
    readFileSync(packageFile('crm-examples/controller.xml'), 'utf8'),
  );
  const input = primitive('controller', 'ocf:mmp:controller').replace(
    '<operations/>',
    operations.replace('timeout="60s"', 'timeout="3s"').replace('interval="10s"', 'interval="2s"'),
  );
  await n2.run('cibadmin', ['--replace', '--scope', 'resources', '--xml-pipe'], { input });
  await n2.sh('crm_attribute --type op_defaults --name on-fail --update fence');
  await cluster.settle();
  // On a starved node not even the shell gets to answer.
  await replace(n2, '/run/product/ocf/controller', 'case $1 in stop) exec sleep 600 ;; esac; exit 1');
  const hasFailed = (status, task) => status.failures('controller').some((failure) => failure.task === task);
  await cluster.waitFor('the stop has failed', (status) => hasFailed(status, 'stop') || !n2.isUp);
});

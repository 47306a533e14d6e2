// A pool that faults while Pacemaker has been told to leave it alone, in each of the ways to say so.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { poolOn } from '../support/cluster-pools.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { primitive } from '../support/cluster.ts';
import { eventually } from '../support/node.ts';
import { beatAsRival } from '../support/rival.ts';

const meta = (id, name) => `crm_resource --resource ${id} --meta --set-parameter ${name} --parameter-value`;
const attribute = (scope, name) => `crm_attribute ${scope} --name ${name} --update`;

// A fence costs a reboot, so most cases ask for a stop. The report that would lead to either is the same.
const CASES = [
  ['node', 'fence', attribute('--node n1', 'maintenance')],
  ['group', 'fence', meta('group-group', 'maintenance')],
  ['cluster', 'stop', attribute('--type crm_config', 'maintenance-mode')],
  ['resource', 'stop', meta('resource-mmp', 'maintenance')],
  ['clone', 'stop', meta('clone-clone', 'maintenance')],
  ['defaults', 'stop', attribute('--type rsc_defaults', 'maintenance')],
  ['unmanaged', 'stop', meta('unmanaged-mmp', 'is-managed')],
  ['unmanaged-parent', 'stop', meta('unmanaged-parent-group', 'is-managed')],
  ['unmanaged-defaults', 'stop', attribute('--type rsc_defaults', 'is-managed')],
];

const bed = useCluster({ disks: Object.fromEntries(CASES.map(([pool]) => [pool, 8])) });

for (const [pool, onFail, command] of CASES) {
  clusterTest(`${pool}: a fault is not reported during maintenance, and gets on-fail=${onFail} after it`, async () => {
    const cluster = bed();
    const [n1, n2] = cluster.nodes;
    const unmanages = command.includes('is-managed');
    const setMaintenance = (on) => n2.sh(`${command} ${on !== unmanages}`);
    await startPool(pool, onFail, unmanages ? '5s' : '1h');
    await setMaintenance(true);
    await cluster.settle(n2);

    beatAsRival(cluster.images[pool]);
    const log = () => readFileSync(`${n1.home}/log/mmp/${pool}.log`, 'utf8');
    await eventually(() => /in maintenance or unmanaged|has been told/.test(log()));
    expect(log()).not.toContain('has been told');
    await cluster.settle(n2);
    expect(cluster.fencer.history).toEqual([]);
    expect((await cluster.status()).failures(`${pool}-mmp`).map(({ task }) => task)).not.toContain('asyncmon');
    expect(await poolOn(n1, pool)).toMatchObject({ state: 'faulted' });

    await setMaintenance(false);
    if (onFail === 'fence') await eventually(() => !n1.isUp);
    else await eventually(async () => (await poolOn(n1, pool)).state === 'exported');
    await n2.sh(`${meta(`${pool}-group`, 'target-role')} Stopped`);
    // A default that is set would override the next case's way.
    if (command.includes('rsc_defaults')) await n2.sh(command.replace('--update', '--delete'));
  });
}

async function startPool(pool, onFail, interval) {
  const cluster = bed();
  const [n1] = cluster.nodes;
  await cluster.settle();
  await n1.boot();
  await cluster.waitUntilOnline();
  cluster.fencer.history.length = 0;
  await n1.run('mmpctl', ['create', pool, `/run/disks/${pool}`]);
  const params = { pool, devices: `/run/disks/${pool}`, gate: 'none' };
  const ops = [
    { name: 'monitor', interval, timeout: '60s', 'on-fail': onFail },
    { name: 'asyncmon', 'on-fail': onFail },
  ];
  const group = `<group id="${pool}-group">${primitive(`${pool}-mmp`, 'ocf:mmp:pool', { params, ops })}</group>`;
  const [top, xml] = pool === 'clone' ? ['clone', `<clone id="clone-clone">${group}</clone>`] : ['group', group];
  const ban = `<rsc_location id="${pool}-ban" rsc="${pool}-${top}" node="n2" score="-INFINITY"/>`;
  const input = `<configuration><resources>${xml}</resources><constraints>${ban}</constraints></configuration>`;
  await n1.run('cibadmin', ['--modify', '--scope', 'configuration', '--xml-pipe'], { input });
  await cluster.waitUntilRunning(`${pool}-mmp`, [n1]);
  await cluster.settle();
}

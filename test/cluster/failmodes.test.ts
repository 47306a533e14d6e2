// Pacemaker's reaction to each failmode, with a pool and an example for each.
import { readFileSync, readlinkSync } from 'node:fs';
import { expect } from 'vitest';
import { isMounted, makePool, poolOn, readBack, startExample, writeSynced } from '../support/cluster-pools.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { DISK_FOLDER } from '../support/cluster.ts';
import { eventually } from '../support/node.ts';
import { beatAsRival } from '../support/rival.ts';

const labelsAndData = (pool) => [
  [pool, 4],
  [`${pool}-data`, 32],
];
const besideDisks = Object.fromEntries(['held', 'stay', 'trap'].flatMap(labelsAndData));
const bed = useCluster({ disks: { go: 32, crash: 32, left: 4, right: 4, ...besideDisks } });

/** Then no monitor comes after the first, so whatever Pacemaker learns is from the holder's report. */
const rarelyMonitored = (xml) => xml.replace(/name="monitor" interval="\w+"/g, 'name="monitor" interval="1h"');
const failureOf = (pool) => bed().waitFor(`${pool} has failed`, (status) => status.failures(`${pool}-mmp`)[0]);

clusterTest('a lost leg of a mirror is shown and takes nothing down, with the defaults of pcs', async () => {
  const cluster = bed();
  const legs = `${DISK_FOLDER}/left ${DISK_FOLDER}/right`;
  await cluster.anyNode.sh(`mmpctl create twin mirror ${legs}
    pcs resource create twin-mmp ocf:mmp:pool pool=twin devices="${legs}" gate=fs op monitor interval=2s`);
  const owner = cluster.node(await cluster.waitFor('twin runs', (status) => status.runningOn('twin-mmp')[0]));
  const { pid } = await poolOn(owner, 'twin');
  await owner.disks.lose('left');
  const shown = { task: 'monitor', exitCode: 190, reason: expect.stringContaining(`${DISK_FOLDER}/left is`) };
  expect(await failureOf('twin')).toMatchObject(shown);
  await cluster.settle();
  expect(await poolOn(owner, 'twin')).toMatchObject({ state: 'degraded', pid });

  // After a probe that says "degraded" and a monitor that does not, Pacemaker reloads nothing.
  await owner.sh('crm_resource --refresh --resource twin-mmp');
  await cluster.settle();
  await owner.sh(`mmpctl detach twin ${DISK_FOLDER}/left`);
  await eventually(async () =>
    /twin-mmp_monitor_2000"[^>]*rc-code="0"/.test((await owner.sh('cibadmin --query')).stdout),
  );
  await owner.sh('pcs resource update twin-mmp suspend_timeout=75s');
  await eventually(async () => (await poolOn(owner, 'twin')).suspendTimeoutMs === 75_000);
  await owner.sh('crm_resource --resource twin-mmp --meta --set-parameter target-role -v Stopped');
});

clusterTest('continue: dirty data stays off the disk, Pacemaker hears at once, and the group moves', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await makePool(n1, 'go');
  await startExample(cluster, 'continue', 'go', n1, { edit: rarelyMonitored });
  await writeSynced(n1, 'go', 'synced-text');
  await n1.sh('for i in $(seq 200); do echo dirty-text; done >/run/srv/go/dirty');

  beatAsRival(cluster.images.go);
  expect(await failureOf('go')).toMatchObject({ node: 'n1', task: 'asyncmon' });
  await cluster.waitUntilRunning('go-fs', [n2]);
  expect([await isMounted(n1, 'go'), (await poolOn(n1, 'go')).state]).toEqual([false, 'exported']);
  const image = readFileSync(cluster.images.go);
  expect([image.includes('synced-text'), image.includes('dirty-text')]).toEqual([true, false]);
  expect(await readBack(n2, 'go')).toBe('synced-text');
  expect(await poolOn(n2, 'go')).toMatchObject({ unclean: true, previousOwner: { node: 'intruder' } });
  expect(cluster.fencer.history).toEqual([]);
});

clusterTest('continue: a killed holder is found by monitor, with its file system shut down', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await n2.sh('echo orphaned-text >/run/srv/go/dirty');
  await n2.sh(`kill -KILL ${(await poolOn(n2, 'go')).pid}`);
  await eventually(async () => (await n2.sh('touch /run/srv/go/note', { reject: false })).failed);
  const check = await n2.sh('crm_resource --resource go-mmp --force-check', { reject: false, all: true });
  expect(check).toMatchObject({ exitCode: 1, all: expect.stringContaining('has died') });

  // The probe of this refresh is the monitor that finds it.
  await n1.run('crm_resource', ['--refresh', '--resource', 'go']);
  await cluster.waitUntilRunning('go-fs', [n1]);
  expect(await poolOn(n2, 'go')).toMatchObject({ state: 'exported' });
  expect(readFileSync(cluster.images.go).includes('orphaned-text')).toBe(false);
  expect(cluster.fencer.history).toEqual([]);
  await n1.run('crm_resource', ['--resource', 'go', '--meta', '--set-parameter', 'target-role', '-v', 'Stopped']);
});

clusterTest('wait: Pacemaker hears at once and blocks, until the operator resumes the pool', async () => {
  const cluster = bed();
  const [n1] = cluster.nodes;
  const { pid } = await startWaiting('wait', 'held', rarelyMonitored);
  await n1.disks.lose('held');
  expect(await failureOf('held')).toMatchObject({ node: 'n1', task: 'asyncmon' });
  await expectBlocked('held', pid);

  await n1.disks.restore('held');
  await n1.sh('mmpctl clear held; crm_resource --cleanup --resource held');
  await cluster.waitUntilRunning('held-fs', [n1]);
  expect(await poolOn(n1, 'held')).toMatchObject({ state: 'online', pid });
  expect((await cluster.status()).instances('held-mmp')).toMatchObject([{ managed: 'true', failed: 'false' }]);
});

clusterTest('wait: with on-fail=ignore the fault is shown, and the file system stays mounted throughout', async () => {
  const cluster = bed();
  const [n1] = cluster.nodes;
  const { pid } = await startWaiting('wait-in-place', 'stay', (xml) => xml.replace('interval="10s"', 'interval="2s"'));
  await n1.disks.lose('stay');
  const isMonitor = ({ task, reason }) => task === 'monitor' && reason.startsWith('faulted: suspended for more than');
  await cluster.waitFor('a monitor has seen it', (status) => status.failures('stay-mmp').some(isMonitor));
  await cluster.settle();

  await n1.disks.restore('stay');
  await n1.sh('mmpctl clear stay; crm_resource --cleanup --resource stay');
  await cluster.settle();
  expect((await cluster.status()).failures('stay-mmp')).toEqual([]);
  expect(await poolOn(n1, 'stay')).toMatchObject({ state: 'online', pid });
  expect(await isMounted(n1, 'stay')).toBe(true);
  const log = readFileSync(`${n1.home}/log/pacemaker/pacemaker.log`, 'utf8');
  expect([log.includes('stay-fs_start_0'), log.includes('op_key=stay-fs_stop_0')]).toEqual([true, false]);
});

clusterTest('wait: without an asyncmon operation the fault is left to the monitor, which blocks', async () => {
  const [n1] = bed().nodes;
  const edit = (xml) => xml.replace(/<op [^>]*name="asyncmon".*/, '').replace('interval="10s"', 'interval="4s"');
  const { pid } = await startWaiting('wait', 'trap', edit);
  beatAsRival(bed().images.trap);
  const fault = { task: 'monitor', exitCode: 1, reason: expect.stringContaining('intruder') };
  expect(await failureOf('trap')).toMatchObject(fault);
  await expectBlocked('trap', pid);
  const log = () => readFileSync(`${n1.home}/log/mmp/trap.log`, 'utf8');
  await eventually(() => log().includes('asyncmon interval=0s on-fail=block'));
});

// This one leaves n1 off, so it comes last.
clusterTest('panic: the node goes down by itself, is fenced, and the pool fails over', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await makePool(n1, 'crash');
  await startExample(cluster, 'panic', 'crash', n1);
  await writeSynced(n1, 'crash', 'before-the-panic');
  const { pid, gate } = await poolOn(n1, 'crash');
  // The fault is caused only once it is certain that a panic ends the node's processes, and no others.
  expect(gate.limits).toContain('A panic ends this PID namespace, not the kernel.');
  expect((await n1.run('readlink', [`/proc/${pid}/ns/pid`])).stdout).not.toBe(readlinkSync('/proc/self/ns/pid'));

  // With a fence agent that kills nothing, only the panic can end the node.
  cluster.fencer.lie();
  await n1.disks.lose('crash');
  await eventually(() => n1.hasCrashed);
  await cluster.waitUntilRunning('crash-fs', [n2]);
  expect(cluster.fencer.history).toContainEqual({ by: 'n2', target: 'n1', lied: true });
  expect(await poolOn(n2, 'crash')).toMatchObject({ state: 'online', previousOwner: { node: 'n1' } });
  expect(await readBack(n2, 'crash')).toBe('before-the-panic');
});

/**
 * Only the dm gate holds I/O, and the tests in test/vm show that. Pacemaker's side is the same with no gate, so
 * the file system here lies beside the labels.
 */
async function startWaiting(example, pool, edit) {
  const [n1] = bed().nodes;
  const data = `${DISK_FOLDER}/${pool}-data`;
  await n1.sh(`mkfs.ext4 -q ${data}; mmpctl create ${pool} ${DISK_FOLDER}/${pool}=${data}`);
  await startExample(bed(), example, pool, n1, {
    params: { gate: 'none', suspend_timeout: '1s' },
    edit: (xml) => edit(xml.replace(`/dev/mmp/${pool}/0`, data)),
  });
  return poolOn(n1, pool);
}

async function expectBlocked(pool, pid) {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await cluster.settle();
  expect((await cluster.status()).instances(`${pool}-mmp`)).toMatchObject([{ failed: 'true', blocked: 'true' }]);
  expect(await poolOn(n1, pool)).toMatchObject({ state: 'faulted', pid });
  expect(await poolOn(n2, pool)).toMatchObject({ state: 'exported' });
  // Pacemaker stops what depends on a blocked resource.
  expect([await isMounted(n1, pool), await isMounted(n2, pool)]).toEqual([false, false]);
  expect(cluster.fencer.history).toEqual([]);
}

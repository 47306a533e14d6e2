// One pool under a file system, through the life of a cluster. Each test leaves it running on n1.
import { expect } from 'vitest';
import { isMounted, makePool, poolOn, readBack, startExample, writeSynced } from '../support/cluster-pools.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { CLUSTER_NAME } from '../support/cluster.ts';

const REFUSAL = `in use by n1 (cluster ${CLUSTER_NAME})`;

const bed = useCluster({ disks: { tank: 32 } }, async (cluster) => {
  await makePool(cluster.nodes[0], 'tank');
  await startExample(cluster, 'continue', 'tank', cluster.nodes[0]);
});

const resourceOn = (node, ...args) => node.run('crm_resource', ['--resource', 'tank-mmp', ...args]);
const force = (node, flag) => node.run('crm_resource', ['--resource', 'tank-mmp', flag], { reject: false, all: true });
const setRole = (node, role) => resourceOn(node, '--meta', '--set-parameter', 'target-role', '-v', role);

clusterTest('the pool starts on one node, and only there is its data to be seen', async () => {
  const [n1, n2] = bed().nodes;
  const resource = { id: 'tank-mmp', node: 'n1' };
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'online', gate: { kind: 'fs', position: 'open' }, resource });
  expect(await isMounted(n1, 'tank')).toBe(true);
  expect(await poolOn(n2, 'tank')).toMatchObject({ state: 'exported' });
  expect((await n2.run('ls', ['/dev/mmp'])).stdout).toBe('');
  expect((await bed().status()).failures('tank-mmp')).toEqual([]);
});

clusterTest('crm_resource --move hands it over without a wait', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await n1.sh('echo not-synced >/run/srv/tank/note');
  await n1.run('crm_resource', ['--resource', 'tank', '--move', '--node', 'n2']);
  await cluster.waitUntilRunning('tank-fs', [n2]);
  expect(await poolOn(n2, 'tank')).toMatchObject({ state: 'online', unclean: false });
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'exported' });
  expect(await readBack(n2, 'tank')).toBe('not-synced');

  await n1.run('crm_resource', ['--resource', 'tank', '--clear']);
  await cluster.waitUntilRunning('tank-fs', [n1]);
});

clusterTest('forced actions can neither take it from its owner nor stop it under a mount', async () => {
  const [n1, n2] = bed().nodes;
  const { openId } = await poolOn(n1, 'tank');
  for (const flag of ['--validate', '--validate=10']) expect((await force(n2, flag)).exitCode).toBe(0);
  for (const flag of ['--force-check', '--force-check=10']) expect((await force(n1, flag)).exitCode).toBe(0);
  expect((await force(n2, '--force-check')).exitCode).toBe(7);
  expect(await force(n2, '--force-start')).toMatchObject({ exitCode: 1, all: expect.stringContaining(REFUSAL) });
  expect((await force(n2, '--force-stop')).exitCode).toBe(0);
  expect(await force(n1, '--force-stop')).toMatchObject({ exitCode: 1, all: expect.stringMatching(/in use|mounted/) });
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'online', openId });

  const bad = await n1.sh(
    'crm_resource --validate --class ocf --provider mmp --agent pool --option pool=tank --option devices=sdb',
    { reject: false, all: true },
  );
  expect(bad).toMatchObject({ exitCode: 6, all: expect.stringContaining('devices must be a list of absolute paths') });
});

clusterTest('a stopped resource can be forced up and down, and the cluster adopts what was forced up', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await setRole(n1, 'Stopped');
  await cluster.settle();
  const codes = [];
  for (const action of ['start', 'check', 'stop', 'check']) codes.push((await force(n2, `--force-${action}`)).exitCode);
  expect(codes).toEqual([0, 0, 0, 7]);

  expect((await force(n1, '--force-start')).exitCode).toBe(0);
  const { pid, resource } = await poolOn(n1, 'tank');
  expect(resource).toBeUndefined();
  await setRole(n1, 'Started');
  await cluster.waitUntilRunning('tank-fs', [n1]);
  expect(await poolOn(n1, 'tank')).toMatchObject({ pid, resource: { id: 'tank-mmp', node: 'n1' } });
});

clusterTest('a live parameter changes without a restart', async () => {
  const cluster = bed();
  const [n1] = cluster.nodes;
  const { pid } = await poolOn(n1, 'tank');
  await resourceOn(n1, '--set-parameter', 'heartbeat_interval', '-v', '1.8s');
  await cluster.waitFor('the interval has changed', async () => (await poolOn(n1, 'tank')).intervalMs === 1800);
  await cluster.settle();
  expect(await poolOn(n1, 'tank')).toMatchObject({ pid, state: 'online' });
});

clusterTest('a killed node is fenced, and the survivor gets the pool with what was synced', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await writeSynced(n1, 'tank', 'before-the-crash');
  await n1.kill();
  await cluster.waitUntilRunning('tank-fs', [n2]);
  expect(cluster.fencer.history).toEqual([{ by: 'n2', target: 'n1', lied: false }]);
  expect(await poolOn(n2, 'tank')).toMatchObject({ state: 'online', unclean: true, previousOwner: { node: 'n1' } });
  expect(await readBack(n2, 'tank')).toBe('before-the-crash');

  await n1.boot();
  await cluster.waitUntilRunning('tank-fs', [n1], { on: n2 });
  await cluster.settle();
});

// This one leaves the cluster split, so it comes last.
clusterTest('in a split cluster whose fence agent lies, the pool keeps its one owner', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  const { openId } = await poolOn(n1, 'tank');
  cluster.fencer.lie();
  await n2.cut();
  const failure = await cluster.waitFor('n2 has tried', (status) => status.failures('tank-mmp')[0], { on: n2 });
  expect(cluster.fencer.history).toContainEqual({ by: 'n2', target: 'n1', lied: true });
  expect(failure).toMatchObject({ node: 'n2', task: 'start', exitCode: 1, reason: expect.stringContaining(REFUSAL) });

  await cluster.settle(n2);
  expect(await poolOn(n2, 'tank')).toMatchObject({ state: 'exported' });
  expect(await isMounted(n2, 'tank')).toBe(false);
  await writeSynced(n1, 'tank', 'still-mine');
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'online', openId, suspensions: 0 });
});

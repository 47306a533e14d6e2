// A shared pool as a clone, with fence_mmp as the only fencing. These nodes have neither reservations nor watchdogs, so
// only a node that has exported can be fenced.
import { expect } from 'vitest';
import { poolOn } from '../support/cluster-pools.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { CLUSTER_NAME, DISK_FOLDER, primitive } from '../support/cluster.ts';

const bed = useCluster({ disks: { tank: 32 } }, async (cluster) => {
  const [n1] = cluster.nodes;
  const params = { pool: 'tank', devices: `${DISK_FOLDER}/tank` };
  await n1.sh(`mmpctl create tank --owners 2 --interval 1s ${params.devices}
    cibadmin --delete --xml-text '<primitive id="fence"/>'`);
  const fence = primitive('evict', 'stonith:fence_mmp', {
    params: { ...params, pcmk_off_retries: 1 },
    meta: { provides: 'unfencing' },
  });
  // No monitor comes in time to find a fault, so only the holder's report can.
  const ops = [{ name: 'monitor', interval: '1h' }];
  const pool = primitive('tank-mmp', 'ocf:mmp:pool', { params: { ...params, gate: 'fs' }, ops });
  await cluster.add('resources', fence, `<clone id="tank-clone">${pool}</clone>`);
  await cluster.waitUntilRunning('tank-mmp', cluster.nodes);
  await cluster.settle();
});

const historyOn = async (node) => (await node.run('stonith_admin', ['--history=*', '--output-as=xml', '-V'])).stdout;
const evictedOn = async (node) => (await poolOn(node, 'tank')).evicted?.map((eviction) => eviction.node);

clusterTest('both nodes are unfenced, and have a place', async () => {
  const [n1, n2] = bed().nodes;
  expect((await poolOn(n2, 'tank')).resource).toEqual({ id: 'tank-mmp', node: 'n2' });
  const occupants = async () => (await poolOn(n2, 'tank')).sharing.occupants;
  await expect
    .poll(occupants, { timeout: 20_000 })
    .toMatchObject(Array(2).fill({ cluster: CLUSTER_NAME, state: 'live' }));
  expect((await historyOn(n1)).match(/action="on"[^>]*status="success"/g)).toHaveLength(2);
  const { findings } = JSON.parse((await n1.run('mmpctl', ['doctor', '--json'], { reject: false })).stdout);
  expect(findings.filter(({ severity }) => severity === 'error')).toMatchObject([{ check: 'no-eviction-proof' }]);
});

clusterTest('a live owner is stopped and kept out, but its fence fails for want of a proof', async () => {
  const cluster = bed();
  const [n1] = cluster.nodes;
  expect((await n1.run('stonith_admin', ['--fence=n2'], { reject: false })).exitCode).not.toBe(0);
  const refusal = (status) => status.failures('tank-mmp').find(({ task }) => task === 'start');
  expect(await cluster.waitFor('the restart is refused', refusal)).toMatchObject({
    node: 'n2',
    reason: expect.stringContaining('n1 has evicted n2'),
  });
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'online', suspensions: 0 });
  await n1.run('stonith_admin', ['--unfence=n2']);
  await cluster.waitFor('n2 is readmitted', async () => (await evictedOn(n1)) === undefined);
});

clusterTest('a node that dies without the pool is fenced', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await n1.run('mmpctl', ['set', 'last_unclean=none', 'tank']);
  await cluster.settle();
  await n2.kill();
  await cluster.waitFor('n2 is fenced', async () => /action="reboot"[^>]*status="success"/.test(await historyOn(n1)));
  expect(await evictedOn(n1)).toEqual(['n2']);
  expect((await cluster.status()).runningOn('tank-mmp')).toEqual(['n1']);
});

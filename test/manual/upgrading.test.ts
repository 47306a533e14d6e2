// The cluster's part of docs/upgrading.md. test/package types the commands that install the new release.
import { expect } from 'vitest';
import { makePool, poolOn, readBack, startExample, writeSynced } from '../support/cluster-pools.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { typeIn } from '../support/manual.ts';

const CONTROLLER = 'pcs resource create mmp-controller ocf:mmp:controller op stop timeout=60s on-fail=ignore clone';

const cluster = useCluster({ disks: { tank: 64 } }, async (started) => {
  const [n1] = started.nodes;
  await makePool(n1, 'tank');
  await n1.sh(CONTROLLER);
  await startExample(started, 'continue', 'tank', n1);
});
const shellOn = (node) => async (command) => (await node.sh(command)).stdout;

clusterTest('in maintenance the pool stays imported, and no monitor needs the agent', async () => {
  const [n1] = cluster().nodes;
  const { pid } = await poolOn(n1, 'tank');
  await typeIn('upgrade-maintenance', shellOn(n1));
  expect((await cluster().status()).instances('tank-mmp')).toMatchObject([{ managed: 'false' }]);
  // For longer than the monitor's interval.
  await n1.sh('mount -t tmpfs gone /run/product/ocf; sleep 12; umount /run/product/ocf');
  await typeIn('upgrade-unmaintenance', shellOn(n1));
  expect((await cluster().status()).instances('tank-mmp')).toMatchObject([{ managed: 'true', failed: 'false' }]);
  expect(await poolOn(n1, 'tank')).toMatchObject({ state: 'online', pid, suspensions: 0 });
});

clusterTest('standby gives the pool a new holder, and the node a new controller', async () => {
  const [n1] = cluster().nodes;
  const controller = async () => JSON.parse(await shellOn(n1)('cat /run/mmp/.controller/state.json')).process.pid;
  const before = { holder: (await poolOn(n1, 'tank')).openId, controller: await controller() };
  await writeSynced(n1, 'tank', 'kept');
  await typeIn('upgrade-standby', shellOn(n1));
  await cluster().waitUntilRunning('tank-fs', [n1]);
  const { openId, unclean } = await poolOn(n1, 'tank');
  expect(openId).not.toBe(before.holder);
  expect(await controller()).not.toBe(before.controller);
  expect([unclean, await readBack(n1, 'tank'), cluster().fencer.history]).toEqual([false, 'kept', []]);
});

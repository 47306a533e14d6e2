// How much later than a bare resource one behind a pool runs again: two real nodes, each with the controller, and the
// default timings of Corosync, Pacemaker and MMP.
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_INTERVAL_MS } from '../src/protocol/timing.ts';
import { controllerClone, mmpctl, poolResource, prefer, waitForAttribute } from '../test/cluster/controller-support.ts';
import { Cluster, DISK_FOLDER, primitive } from '../test/support/cluster.ts';
import { duration, inTurns, median } from './measure.ts';

/** For the standby's controller to see the pool, and to have a holder ready. */
const STAND_BY_MS = 2000;

const dummy = (id) => primitive(id, 'ocf:pacemaker:Dummy', { params: { state: `/run/${id}.started` } });

export async function move(scope, { share }) {
  const cluster = await startCluster(scope, { tank: 2, vault: 2 });
  // Each group is a Dummy behind what is measured. So each move has the same actions, and ends with the same file.
  const groups = [
    `<group id="gated">${poolResource('tank', `${DISK_FOLDER}/tank*`)}${dummy('behind-gated')}</group>`,
    `<group id="gateless">${poolResource('vault', `${DISK_FOLDER}/vault*`, { gate: 'none' })}${dummy('behind-gateless')}</group>`,
    `<group id="plain">${dummy('front')}${dummy('behind-plain')}</group>`,
  ];
  await cluster.add('resources', ...groups, controllerClone({}, '10s'));
  await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');

  const moveOf = (group) => async () => {
    const behind = `behind-${group}`;
    await cluster.settle();
    const [from] = (await cluster.status()).runningOn(behind);
    const to = cluster.nodes.find(({ name }) => name !== from);
    await sleep(group === 'plain' ? 0 : STAND_BY_MS);
    const constraint = `<constraints>${prefer(group, to.name, 'INFINITY').replace(/id="[^"]*"/, 'id="move"')}</constraints>`;
    const { stdout } = await to.sh('date +%s%3N; cibadmin --replace --scope constraints --xml-pipe', {
      input: constraint,
    });
    // The file's own time counts, so nothing has to poll while the cluster works.
    await sleep(1500);
    await cluster.waitUntilRunning(behind, [to]);
    return (await startedWallMs(to, behind)) - Number(stdout);
  };
  await cluster.anyNode.run('crm_attribute', ['--type=rsc_defaults', '--name=resource-stickiness', '--update=100']);
  const samples = await inTurns(7 * share, ...['gated', 'gateless', 'plain'].map(moveOf));
  const [gatedMs, gatelessMs, dummyMs] = samples.map(median);
  const line = (gate, poolMs) => ({
    what: `planned move with the controller, two disks, ${gate}`,
    target: "at most 150 ms more than a Dummy's",
    measured: `${duration(poolMs - dummyMs)} more (${duration(poolMs)} against ${duration(dummyMs)})`,
    met: poolMs - dummyMs <= 150,
  });
  return { lines: [line('no gate', gatelessMs), line('default gate', gatedMs)] };
}

export async function failover(scope, { quick }) {
  const lines = [];
  for (const [disks, mostMs] of [
    [2, 200],
    [60, 500],
  ]) {
    const cluster = await startCluster(scope, { tank: disks });
    const group = `<group id="store">${poolResource('tank', `${DISK_FOLDER}/tank*`)}${dummy('behind')}</group>`;
    await cluster.add('resources', group, dummy('bare'), controllerClone({}, '10s'));
    await cluster.add('constraints', prefer('store', 'n1'), prefer('bare', 'n1'));
    const samples = [];
    while (samples.length < (quick ? 1 : 3)) samples.push(await crash(cluster, ...cluster.nodes));
    const [laterMs, bareMs] = ['laterMs', 'bareMs'].map((field) => median(samples.map((sample) => sample[field])));
    lines.push({
      what: `failover after a crash with the controller, ${disks} disks`,
      target: `at most ${mostMs} ms after a Dummy`,
      measured: `${duration(laterMs)} after it (the Dummy took ${duration(bareMs)})`,
      met: laterMs <= mostMs,
    });
    await cluster.stop();
  }
  return { lines };
}

/** `pools` has the number of disks of each. */
async function startCluster(scope, pools) {
  if (process.getuid() !== 0) throw new Error('needs root, and: scripts/install-packages cluster');
  const disksOf = (pool) => Array.from({ length: pools[pool] }, (_, at) => `${pool}${at}`);
  const names = Object.keys(pools).flatMap(disksOf);
  const cluster = await Cluster.start({
    disks: Object.fromEntries(names.map((name) => [name, 8])),
    timings: 'default',
  });
  scope.defer(() => cluster.stop());
  for (const pool of Object.keys(pools)) {
    const mirrors = disksOf(pool).flatMap((name, at) => [
      ...(at % 2 === 0 ? ['mirror'] : []),
      `${DISK_FOLDER}/${name}`,
    ]);
    await cluster.anyNode.run('mmpctl', ['create', pool, ...mirrors]);
  }
  return cluster;
}

async function crash(cluster, victim, survivor) {
  await victim.boot();
  for (const id of ['bare', 'behind']) await cluster.waitUntilRunning(id, [victim], { on: survivor });
  await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');
  await cluster.settle();
  // A crash comes at any point between two beats.
  await sleep((5 + Math.random()) * DEFAULT_INTERVAL_MS);

  const diedWallMs = (await victim.kill()) - performance.now() + Date.now();
  await sleep(10_000);
  for (const id of ['bare', 'behind']) await cluster.waitUntilRunning(id, [survivor]);
  const [bareMs, behindMs] = [await startedWallMs(survivor, 'bare'), await startedWallMs(survivor, 'behind')];
  const { creditedMs, waitedMs } = await mmpctl(survivor, 'status', 'tank');
  const sample = { bareMs: bareMs - diedWallMs, laterMs: behindMs - bareMs };
  console.error(
    `  the Dummy took ${duration(sample.bareMs)}, and the pool ${duration(sample.laterMs)} more: ` +
      `${duration(creditedMs)} of quiet seen beforehand, ${duration(waitedMs)} to check and claim`,
  );
  return sample;
}

async function startedWallMs(node, id) {
  return 1000 * Number((await node.run('stat', ['--format=%.3Y', `/run/${id}.started`])).stdout);
}

// The benchmark behind `npm run bench:failover`: two real nodes, and the default timings of Corosync, Pacemaker and MMP.
import { cpus, loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { DEFAULT_INTERVAL_MS } from '../../src/protocol/timing.ts';
import { Cluster, primitive } from '../support/cluster.ts';
import { controllerClone, mmpctl, poolResource, prefer, waitForAttribute } from './controller-support.ts';

const TARGET_MS = 1000;

const program = new Command('npm run bench:failover --')
  .option('--runs <count>', 'how many crashes', '5')
  .option('--no-controller', 'for comparison: the takeover waits in full')
  .parse();
const { runs, controller } = program.opts();
if (!/^[1-9]\d*$/.test(runs)) program.error('--runs must be a whole number above 0', { exitCode: 2 });
if (process.getuid() !== 0) program.error('this starts cluster nodes in namespaces, and needs root');

const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
const dummy = (id) => primitive(id, 'ocf:pacemaker:Dummy', { params: { state: `/run/${id}.started` } });

const cluster = await Cluster.start({ disks: { a: 64 }, timings: 'default' });
try {
  await cluster.anyNode.run('mmpctl', ['create', 'tank', '/run/disks/a']);
  const group = `<group id="store">${poolResource('tank', '/run/disks/a')}${dummy('behind')}</group>`;
  await cluster.add('resources', group, dummy('bare'), controller ? controllerClone({}, '10s') : '');
  await cluster.add('constraints', prefer('store', 'n1'), prefer('bare', 'n1'));
  const lagsMs = [];
  while (lagsMs.length < Number(runs)) lagsMs.push(await crash(...cluster.nodes));
  lagsMs.sort((a, b) => a - b);
  const medianMs = (lagsMs[(lagsMs.length - 1) >> 1] + lagsMs[lagsMs.length >> 1]) / 2;
  console.log(`median: ${seconds(medianMs)} later than a bare resource, on ${cpus().length} x ${cpus()[0].model}`);
  if (controller && medianMs > TARGET_MS) process.exitCode = 1;
} finally {
  await cluster.stop();
}

async function crash(victim, survivor) {
  await victim.boot();
  for (const id of ['bare', 'behind']) await cluster.waitUntilRunning(id, [victim], { on: survivor });
  if (controller) await waitForAttribute(cluster, cluster.nodes, 'mmp-ready-tank', '1');
  await cluster.settle();
  // A crash comes at any point between two beats.
  await sleep((5 + Math.random()) * DEFAULT_INTERVAL_MS);

  const diedWallMs = (await victim.kill()) - performance.now() + Date.now();
  // The files' own times count, so nothing has to poll while the cluster works.
  await sleep(10_000);
  for (const id of ['bare', 'behind']) await cluster.waitUntilRunning(id, [survivor]);
  const { stdout } = await survivor.run('stat', ['--format=%.3Y', '/run/bare.started', '/run/behind.started']);
  const [bareMs, behindMs] = stdout.split('\n').map((time) => 1000 * Number(time) - diedWallMs);
  const { creditedMs, waitedMs } = await mmpctl(survivor, 'status', 'tank');
  console.log(
    `bare ${seconds(bareMs)}, behind the pool ${seconds(behindMs)}: ${seconds(behindMs - bareMs)} later ` +
      `(quiet seen beforehand ${seconds(creditedMs)}, check and claim ${seconds(waitedMs)}, load ${loadavg()[0].toFixed(1)})`,
  );
  return behindMs - bareMs;
}

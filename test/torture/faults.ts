// What a torture does to a node. Each fault ends by itself, and a node is under one fault of a kind at a time.
//
// The faults stay within the assumptions of docs/guarantees.md: of a holder and its helper, one is left alone, nothing
// touches the supervisor of `mmpctl run`, and a data write that has hung fails instead of landing late.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { isRunning } from '../../src/linux/processes.ts';
import { signal } from './processes.ts';

const HOG_MIB = 256;
const HOUR_MS = 3_600_000;
const YEAR_MS = 8766 * HOUR_MS;

const TARGETS = {
  holder: (node) => node.holder(),
  helper: (node) => node.helper(),
  mmpctl: (node) => (node.command && isRunning(node.command) ? node.command : undefined),
  writer: (node) => node.writer(),
};

/** `inflict` gets `begin`, to call unless it finds nothing to hit, and `pass`, which waits until the fault is to end. */
const FAULTS = [
  ...Object.entries(TARGETS).flatMap(([name, find]) => {
    const weight = name === 'holder' ? 3 : name === 'helper' ? 2 : 1;
    return [
      { name: `kill ${name}`, kind: 'process', weight, inflict: (blow) => kill(blow, find(blow.node)) },
      { name: `freeze ${name}`, kind: 'process', weight, inflict: (blow) => freeze(blow, [find(blow.node)]) },
    ];
  }),
  { name: 'cpu pressure', kind: 'process', weight: 1, machineWide: true, inflict: starve },
  { name: 'memory pressure', kind: 'process', weight: 1, machineWide: true, inflict: exhaustMemory },
  {
    name: 'one disk stalls',
    kind: 'disk',
    weight: 3,
    inflict: (blow) => stall(blow, [blow.random.pick(blow.node.disks)]),
  },
  { name: 'all disks stall', kind: 'disk', weight: 5, inflict: (blow) => stall(blow, blow.node.disks) },
  { name: 'wall-clock step', kind: 'clock', weight: 2, inflict: stepWallClock },
  { name: 'full run folder', kind: 'run', weight: 1, inflict: (blow) => fill(blow, blow.node.runDir) },
  { name: 'full log folder', kind: 'log', weight: 1, inflict: (blow) => fill(blow, blow.node.logDir) },
];

export function withinLimits({ faults, ownershipMs = [500, 8000] }) {
  return { faults: [...FAULTS, ...(faults?.withinLimits ?? [])], ownershipMs };
}

/** Unless the workload has its own way, this leaves nothing that could stop the writer, until a rival has written too. */
export function beyondLimits({ faults }) {
  const freezing = { name: 'freeze all but the writer', kind: 'process', weight: 1, inflict: freezeGuards };
  return { faults: faults?.beyondLimits ?? [freezing], ownershipMs: [60_000, 60_000] };
}

async function kill({ node, begin, untilAtRest }, target) {
  if (!target) return;
  const guard = [node.holder(), node.helper()].some((each) => each?.pid === target.pid);
  begin();
  signal(target, 'SIGKILL');
  if (guard) await untilAtRest();
}

async function freeze({ begin, pass }, targets) {
  if (targets.includes(undefined)) return;
  begin();
  for (const target of targets) signal(target, 'SIGSTOP');
  await pass();
  for (const target of targets) signal(target, 'SIGCONT');
}

async function freezeGuards(blow) {
  const { arena, node, until } = blow;
  if (!node.writer() || arena.user !== node || arena.nodes.some((rival) => rival !== node && rival.afflicted.size))
    return;
  const guards = [node.holder(), node.helper(), ...(arena.workload.name === 'run' ? [node.supervisor()] : [])];
  async function pass() {
    await until(() => arena.user !== node || !node.writer());
    await until(() => arena.user === node || !node.writer());
    if (node.writer()) blow.end();
  }
  await freeze({ ...blow, pass }, guards);
}

/** The holder gets the lowest priority, on one core with a process that never rests. */
async function starve({ node, begin, pass }) {
  const holder = node.holder();
  if (!holder) return;
  const attempt = execa({ reject: false });
  const [, cores, core] = /: ((\d+).*)/.exec((await execa`taskset -c -p ${process.pid}`).stdout);
  const schedule = async (where, niceness) => {
    if (isRunning(holder)) await attempt`taskset -c -p ${where} ${holder.pid}`;
    if (isRunning(holder)) await attempt`renice --priority ${niceness} -p ${holder.pid}`;
  };
  begin();
  const hog = attempt`taskset -c ${core} ${process.execPath} -e ${'while (process.uptime() < 10);'}`;
  await schedule(core, 19);
  await pass();
  hog.kill('SIGKILL');
  await Promise.all([hog, schedule(cores, -10)]);
}

/** Another process takes memory, and the kernel refuses the holder or the helper any more of it. */
async function exhaustMemory({ node, random, begin, pass, untilAtRest }) {
  const name = random.pick(['holder', 'helper']);
  const target = TARGETS[name](node);
  if (!target) return;
  const attempt = execa({ reject: false });
  const limit = (bytes) => isRunning(target) && attempt`prlimit --pid ${target.pid} --core=0: --data=${bytes}:`;
  begin(name);
  const hog = attempt`${process.execPath} -e ${`b = Buffer.alloc(${HOG_MIB} << 20, 1); setTimeout(() => b, 10_000)`}`;
  node.shortOfMemory = true;
  if (name === 'holder') node.loopExcuses++;
  await limit(4096);
  await pass();
  hog.kill('SIGKILL');
  await Promise.all([hog, limit('unlimited')]);
  node.shortOfMemory = false;
  if (!isRunning(target)) await untilAtRest();
}

async function stall({ arena, node, random, begin, pass, untilAtRest }, disks) {
  const mode = random.pick(['hang', 'hang', 'hangWrites', 'failReads', 'failWrites', 'failAll', 'delay']);
  const data = disks.find((disk) => disk === node.disks[arena.workload.dataDisk]);
  const delayMs = Math.round(random.between(0.05, 1) * arena.workload.intervalMs);
  begin(mode === 'delay' ? `delay ${delayMs} ms` : mode);
  await Promise.all(disks.map((disk) => disk[mode](disk === data ? Math.min(delayMs, 10) : delayMs)));
  await pass();
  await Promise.all(disks.filter((disk) => disk !== data).map((disk) => disk.ok()));
  if (data && mode !== 'delay') {
    await data.failAll();
    await untilAtRest(data.ok);
  }
  await data?.ok();
}

function stepWallClock({ node, random, begin }) {
  const stepMs = random.pick([0, 5000, HOUR_MS, YEAR_MS, 100 * YEAR_MS]) * random.pick([1, -1]);
  begin(`to ${stepMs / 1000} s from the true time`);
  node.setWallClock(stepMs);
}

/** No room for data, and half the time none for new files either. */
async function fill({ random, begin, pass }, folder) {
  const filler = `${folder}/.filler`;
  const untilFull = (write) => {
    try {
      for (let count = 0; ; count++) write(count);
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
  };
  begin();
  mkdirSync(filler);
  untilFull(() => writeFileSync(`${filler}/data`, Buffer.alloc(4096), { flag: 'a' }));
  if (random.chance(0.5)) untilFull((count) => writeFileSync(`${filler}/${count}`, ''));
  await pass();
  rmSync(filler, { recursive: true });
}

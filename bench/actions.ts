// How long the agent's actions take.
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_INTERVAL_MS, waitMs } from '../src/protocol/timing.ts';
import { faultyDisk } from '../test/support/faulty-disk.ts';
import { attachLoop, canLoop } from '../test/support/loop.ts';
import { importArgs, makeNode } from '../test/support/node.ts';
import { bareNodeMs, duration, inTurns, median, megabytes, ratioLine, timeMs, usage } from './measure.ts';
import { makeImages, makePool } from './pool.ts';

/** For a holder that is ending, and for udev, so that neither slows the next sample. */
const SETTLE_MS = 100;
const DUMMY = '/usr/lib/ocf/resource.d/heartbeat/Dummy';
const OF_NODE = { of: '`node -e 0`' };

export async function monitor(scope, { share }) {
  const pool = await makePool(scope, makeImages(scope, 2));
  await pool.agent('start');
  const env = { OCF_ROOT: '/usr/lib/ocf', OCF_RESOURCE_INSTANCE: 'dummy', OCF_RESKEY_state: scope.path('dummy') };
  const dummy = (action) => timeMs(DUMMY, [action], env);
  await dummy('start');
  const samples = await inTurns(
    200 * share,
    () => pool.agent('monitor'),
    () => dummy('monitor'),
    () => timeMs('/bin/sh', ['-c', ':']),
  );
  const [oursMs, dummyMs, shellMs] = samples.map(median);
  const line = ratioLine('monitor', 0.5, [oursMs, dummyMs], { of: "ocf:heartbeat:Dummy's" });
  return { lines: [{ ...line, measured: `${line.measured}; a shell that does nothing takes ${duration(shellMs)}` }] };
}

export async function start(scope, { share }) {
  const measure = async (what, disks, gate) => {
    const pool = await makePool(scope, disks, { parameters: { gate }, name: `bench${process.pid}` });
    const samples = await inTurns(40 * share, () => pool.cycle().finally(() => sleep(SETTLE_MS)), bareNodeMs);
    return ratioLine(what, gate === 'none' ? 3 : 4, samples.map(median), OF_NODE);
  };
  const lines = [await measure('clean start, two image files, no gate', makeImages(scope, 2), 'none')];
  const what = 'clean start, two loop devices, default gate';
  if (!canLoop) return { lines: [...lines, { what, target: '', measured: 'needs root' }] };
  const loops = makeImages(scope, 2).map((image) => attachLoop(scope, image).path);
  return { lines: [...lines, await measure(what, loops, 'auto')] };
}

async function refusals(scope, disks, samples) {
  const images = makeImages(scope, disks);
  const [pool, rival] = [await makePool(scope, images), makeNode(scope, 'rival')];
  await pool.agent('start');
  const [timesMs] = await inTurns(samples, async () => {
    // A start comes at any point between two beats.
    await sleep(Math.random() * DEFAULT_INTERVAL_MS);
    const startMs = performance.now();
    const { code, stderr } = await rival.run(...importArgs(images));
    if (code !== 16) throw new Error(`the rival exited with ${code}: ${stderr}`);
    return performance.now() - startMs;
  });
  await pool.agent('stop');
  return timesMs;
}

const signed = (ms) => `${ms < 0 ? '-' : '+'} ${duration(Math.abs(ms))}`;

export async function waits(scope, { share }) {
  const [few, many] = [await refusals(scope, 2, 20 * share), await refusals(scope, 60, 20 * share)];
  const pool = await makePool(scope, makeImages(scope, 2));
  await pool.agent('start');
  const [takeovers] = await inTurns(5 * share, () => pool.crash().then(() => pool.agent('start')));
  const line = (what, span, spanMs, samples, moreMs) => ({
    what,
    target: `at most ${span} + ${moreMs} ms`,
    measured: `${span} ${signed(Math.max(...samples) - spanMs)} at worst (median ${duration(median(samples))})`,
    met: Math.max(...samples) <= spanMs + moreMs,
  });
  return {
    lines: [
      line('refusal of a live owner, two disks', 'one interval', DEFAULT_INTERVAL_MS, few, 300),
      line('refusal of a live owner, 60 disks', 'one interval', DEFAULT_INTERVAL_MS, many, 300),
      line('takeover from a crashed owner', 'one wait', waitMs(DEFAULT_INTERVAL_MS, 0), takeovers, 500),
    ],
  };
}

export async function wide(scope, { share }) {
  const cycles = [];
  for (const count of [60, 2]) {
    const disks = await Promise.all(makeImages(scope, count).map((image) => faultyDisk(scope, image)));
    const pool = await makePool(
      scope,
      disks.map(({ path }) => path),
    );
    await Promise.all(disks.map((disk) => disk.delay(5)));
    cycles.push(pool.cycle);
  }
  const samples = await inTurns(10 * share, ...cycles);
  return { lines: [ratioLine('start, 60 disks against 2, at 5 ms an I/O', 2, samples.map(median))] };
}

export async function crash(scope) {
  const pools = [];
  for (let made = 0; made < 8; made++) pools.push(await makePool(scope, makeImages(scope, 60)));
  for (const pool of pools) await pool.agent('start');
  const samples = [];
  for (let round = 0; round < 3; round++) {
    await Promise.all(pools.map((pool) => pool.crash()));
    const startMs = performance.now();
    await Promise.all(pools.map((pool) => pool.agent('start')));
    samples.push(performance.now() - startMs);
    for (const pool of pools) {
      const { state, unclean } = await pool.status();
      if (state !== 'online' || !unclean) throw new Error(`a pool is ${state}, or was not taken over`);
    }
    await sleep(DEFAULT_INTERVAL_MS);
  }
  // The shortest wait that there can be: the delay that the dead owner published counts against the 2 s.
  const [heldMs, oneWaitMs] = [median(samples), waitMs(DEFAULT_INTERVAL_MS, 0)];
  const measured = `one wait + ${duration(heldMs - oneWaitMs)} (${duration(heldMs)})`;
  const what = '8 crashed pools of 60 disks, started together';
  return { lines: [{ what, target: 'all held within one wait + 2 s', measured, met: heldMs <= oneWaitMs + 2000 }] };
}

export async function scale(scope, { quick }) {
  const samplers = [];
  for (const count of [600, 60]) {
    const pool = await makePool(scope, makeImages(scope, count));
    samplers.push(async () => {
      const sample = {};
      const startMs = await pool.cycle(async () => {
        const status = await pool.status();
        const before = usage(status);
        await sleep((quick ? 1 : 3) * DEFAULT_INTERVAL_MS);
        const after = usage(status);
        Object.assign(sample, { ...after, startCpuMs: before.lifetimeCpuMs, beatsCpuMs: after.cpuMs - before.cpuMs });
      });
      return { ...sample, startMs };
    });
  }
  const samples = await inTurns(3, ...samplers);
  const line = (what, field, show = duration) => {
    const medians = samples.map((each) => median(each.map((sample) => sample[field])));
    return ratioLine(`600 disks against 60: ${what}`, 10, medians, { show });
  };
  return {
    lines: [
      line('time to start', 'startMs'),
      line('CPU to start', 'startCpuMs'),
      line('CPU while beating', 'beatsCpuMs'),
      line('memory', 'residentMB', megabytes),
    ],
  };
}

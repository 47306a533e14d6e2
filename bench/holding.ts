// What it costs to hold a pool, and whether the beats keep coming.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { packageFile } from '../src/linux/paths.ts';
import { duration, median, megabytes, usage } from './measure.ts';
import { makeImages, makePool } from './pool.ts';

const MOST_MB = 75;
const POOLS = 32;
/** How far two medians of resident memory may differ, as a share, and still count as level. */
const LEVEL = 0.02;

export async function idle(scope, { share }) {
  const pool = await makePool(scope, makeImages(scope, 8));
  await pool.agent('start');
  const status = await pool.status();
  // V8 tidies up after a start.
  await sleep(20_000 * share);
  const [startMs, before] = [performance.now(), usage(status)];
  await sleep(60_000 * share);
  const { cpuMs, residentMB } = usage(status);
  const percent = (100 * (cpuMs - before.cpuMs)) / (performance.now() - startMs);
  await pool.agent('monitor');
  const what = 'holder + helper, 8 disks';
  return {
    lines: [
      {
        what: `${what}: memory`,
        target: `at most ${MOST_MB} MB`,
        measured: megabytes(residentMB),
        met: residentMB <= MOST_MB,
      },
      {
        what: `${what}: CPU`,
        target: 'at most 0.25% of a core',
        measured: `${percent.toFixed(2)}%`,
        met: percent <= 0.25,
      },
    ],
  };
}

export async function many(scope, { share }) {
  const pools = [];
  while (pools.length < POOLS) {
    const { node } = pools[0] ?? {};
    pools.push(await makePool(scope, makeImages(scope, 2), { name: `tank${pools.length}`, node }));
  }
  const proportionalMB = async (held) => {
    // V8 tidies up after a start.
    await sleep(40_000 * share);
    const statuses = await Promise.all(held.map((pool) => pool.status()));
    return [statuses.reduce((sum, status) => sum + usage(status).proportionalMB, 0), statuses];
  };
  await pools[0].agent('start');
  const [oneMB] = await proportionalMB(pools.slice(0, 1));
  const startMs = performance.now();
  await Promise.all(pools.slice(1).map((pool) => pool.agent('start')));
  const tookMs = performance.now() - startMs;
  const [allMB, statuses] = await proportionalMB(pools);
  const furtherMB = (allMB - oneMB) / (POOLS - 1);
  const lapsed = statuses.filter(({ state, suspensions }) => state !== 'online' || suspensions > 0).length;
  const what = `${POOLS} pools on a node`;
  return {
    lines: [
      {
        what: `${what}: each further pool (PSS)`,
        target: 'at most 12 MB',
        measured: megabytes(furtherMB),
        met: furtherMB <= 12,
      },
      {
        what: `${what}: one is held, and the others start at once`,
        target: 'no lapsed lease',
        measured: `${lapsed} lapsed; all were held after ${duration(tookMs)}`,
        met: lapsed === 0,
      },
    ],
  };
}

export async function flat(scope, { share }) {
  const wanted = 50_000 * share;
  const pool = await makePool(scope, makeImages(scope, 8), { root: hurriedCopy(scope) });
  await pool.agent('start');
  const samples = [];
  while (!(samples.at(-1)?.beats >= wanted)) {
    await sleep(10_000 * share);
    const status = await pool.status();
    if (status.state !== 'online') throw new Error(`the pool is ${status.state}: ${status.reason}`);
    // A beat passes over a device that is still busy, so the writes count, not the beats begun.
    samples.push({ beats: Math.min(...status.devices.map(({ writes }) => writes)), ...usage(status) });
  }
  const fifth = (number) => samples.filter(({ beats }) => Math.min(5, Math.ceil((5 * beats) / wanted)) === number);
  const [early, late] = [2, 5].map((number) => median(fifth(number).map(({ residentMB }) => residentMB)));
  const peak = Math.max(...samples.map(({ residentMB }) => residentMB));
  const leaked = samples.at(-1).descriptors - samples[0].descriptors;
  const line = {
    what: `holder + helper, 8 disks, over ${wanted.toLocaleString('en')} beats`,
    target: `flat, and at most ${MOST_MB} MB`,
    measured: `${megabytes(early)}, then ${megabytes(late)}; peak ${megabytes(peak)}; ${leaked} more descriptors`,
    met: late <= early * (1 + LEVEL) && peak <= MOST_MB && leaked <= 1,
  };
  return { lines: [line] };
}

/** At the shortest interval, 50,000 beats take 83 minutes. This copy's holder pauses 4 ms, and differs in nothing else. */
function hurriedCopy(scope) {
  const root = scope.path('hurried');
  for (const part of ['package.json', 'ocf', 'dist', 'native/build']) {
    cpSync(packageFile(part), `${root}/${part}`, { recursive: true });
  }
  const parts = readFileSync(`${root}/dist/holder.bundle.cjs`, 'utf8').split(
    /beatDueMs\s*=\s*nowMs\s*\+\s*Math\.min\(\w+\(\w+\),\s*\w+\)/,
  );
  if (parts.length !== 2) throw new Error('the line that schedules a beat has changed: see bench/holding.ts');
  writeFileSync(`${root}/dist/holder.bundle.cjs`, parts.join('beatDueMs = nowMs + 4'));
  return root;
}

export async function stress(scope, { share }) {
  const minutes = 10 * share;
  const pool = await makePool(scope, makeImages(scope, 8));
  await pool.agent('start');
  for (let core = 0; core < availableParallelism(); core++) repeat(scope, ':');
  // On the file system of the images: deep direct writes, and dirty pages that are flushed in bursts.
  for (const mode of ['oflag=direct', 'oflag=direct', 'conv=fsync', 'conv=fsync']) {
    repeat(scope, `dd if=/dev/zero of=${scope.path('load')} bs=4M count=64 conv=notrunc ${mode} status=none`);
  }
  const endMs = performance.now() + minutes * 60_000;
  let slowestMs = 0;
  while (performance.now() < endMs) {
    await sleep(Math.min(60_000, endMs - performance.now()));
    const { beats } = await pool.node.json('history', 'tank');
    slowestMs = Math.max(slowestMs, ...beats.map(({ durationMs, lateMs }) => durationMs + lateMs));
  }
  const { state, suspensions, seq } = await pool.status();
  const line = {
    what: 'beats with every core busy and the disk saturated',
    target: `no lapsed lease in ${minutes} min`,
    measured: `${suspensions} lapsed in ${seq} beats; the slowest took ${duration(slowestMs)}`,
    met: suspensions === 0 && state === 'online',
  };
  return { lines: [line] };
}

function repeat(scope, command) {
  const loop = spawn('setpriv', ['--pdeathsig', 'KILL', 'sh', '-c', `while ${command}; do :; done`], {
    detached: true,
    stdio: 'inherit',
  });
  const ended = once(loop, 'exit');
  scope.deferFirst(async () => {
    if (loop.exitCode !== null) throw new Error(`the load ended early: ${command}`);
    process.kill(-loop.pid, 'SIGKILL');
    await ended;
  });
}

// Clocks, counters and the way that figures are written.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';

/** Runs a program to its end, and returns how long that took. A failure throws. */
export async function timeMs(program, args, env = {}) {
  const startMs = performance.now();
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  let complaint = '';
  child.stderr.on('data', (text) => (complaint += text));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}: ${complaint}`);
  return performance.now() - startMs;
}

export const bareNodeMs = () => timeMs(process.execPath, ['-e', '0']);

/** Takes each sample in turn, so that a change in the machine's load meets them all alike. One round is a warm-up. */
export async function inTurns(rounds, ...samplers) {
  const samples = samplers.map(() => []);
  for (let round = 0; round <= Math.max(3, rounds); round++) {
    for (const [at, sampler] of samplers.entries()) samples[at].push(await sampler());
  }
  return samples.map((each) => each.slice(1));
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Of a holder and its helper together. */
export function usage({ pid, helperPid }) {
  const sum = (read) => read(`/proc/${pid}`) + read(`/proc/${helperPid}`);
  const text = (path) => readFileSync(path, 'utf8');
  const threadsNs = (proc) =>
    readdirSync(`${proc}/task`).reduce((ns, task) => ns + parseInt(text(`${proc}/task/${task}/schedstat`)), 0);
  return {
    /** Exact, but only of the threads that still run. */
    cpuMs: sum(threadsNs) / 1e6,
    /** In steps of 10 ms, with the threads that have ended. */
    lifetimeCpuMs:
      10 *
      sum((proc) =>
        text(`${proc}/stat`)
          .split(') ')[1]
          .split(' ')
          .slice(11, 13)
          .reduce((a, b) => a + Number(b), 0),
      ),
    residentMB: sum((proc) => Number(/^VmRSS:\s*(\d+)/m.exec(text(`${proc}/status`))[1])) * 1024e-6,
    /** What is shared counts by its share. */
    proportionalMB: sum((proc) => Number(/^Pss:\s*(\d+)/m.exec(text(`${proc}/smaps_rollup`))[1])) * 1024e-6,
    descriptors: sum((proc) => readdirSync(`${proc}/fd`).length),
  };
}

export const duration = (ms) => (ms < 1000 ? `${ms.toPrecision(3)} ms` : `${(ms / 1000).toFixed(2)} s`);
export const megabytes = (mb) => `${mb.toFixed(1)} MB`;

/** A line of the table, whose target is a greatest ratio. */
export function ratioLine(what, most, [value, base], { of = '', show = duration } = {}) {
  const measured = `${(value / base).toFixed(2)} x (${show(value)} against ${show(base)})`;
  return { what, target: `at most ${most} x ${of}`.trim(), measured, met: value / base <= most };
}

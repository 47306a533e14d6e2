// What the machine and Node.js take for the bare work behind a row, with none of our code. No design can be faster.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { SLOTS_PER_DEVICE } from '../src/protocol/ports.ts';
import { DEFAULT_INTERVAL_MS } from '../src/protocol/timing.ts';
import { canLoop, hasTool, makeImage, tool } from '../test/support/loop.ts';
import { bootGuest, canBoot } from '../test/support/vm.ts';
import { bareNodeMs, duration, inTurns, median, megabytes, usage } from './measure.ts';

/** Each interval it sends a child two messages, one after the other, as a beat's read and write are. */
const IDLER = `const child = require('node:child_process').spawn('cat');
  const echo = () => new Promise((resolve) => child.stdout.once('data', resolve) && child.stdin.write('x'));
  setInterval(() => echo().then(echo), ${DEFAULT_INTERVAL_MS});
  console.log(child.pid);`;

export async function floors(scope, { share }) {
  if (!canLoop || !canBoot || !hasTool('fio')) throw new Error('needs root, and: scripts/install-packages vm bench');
  const rows = [['floor', 'measured']];
  const [bare, many] = await inTurns(10 * share, bareNodeMs, () =>
    timed(() => Promise.all(Array.from({ length: 16 }, bareNodeMs))),
  );
  rows.push(['`node -e 0`', duration(median(bare))], ['16 of them at once', duration(median(many))]);
  for (const disks of [2, 60, 480]) {
    rows.push([
      `the reads and durable writes of a takeover of ${disks} disks, by fio`,
      duration(await claimIo(scope, disks, share)),
    ]);
  }
  rows.push(...(await idlers(scope, share)));

  const guest = await bootGuest(scope, { images: [] });
  const inGuest = `before=\${EPOCHREALTIME/./}; node -e 0; echo $((\${EPOCHREALTIME/./} - before))`;
  const [samples] = await inTurns(5, async () => Number(await guest.sh(inGuest)) / 1000);
  rows.push(['`node -e 0` in the guest', duration(median(samples))]);
  return { lines: [], table: rows };
}

async function timed(work) {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

/** On every disk at once, each slot is read and then written. The time is fio's own, without its start. */
async function claimIo(scope, disks, share) {
  const images = Array.from({ length: disks }, () => makeImage(scope, { sizeMiB: 1 }));
  for (const image of images) tool('dd', ['if=/dev/zero', `of=${image}`, 'bs=1M', 'count=1', 'conv=fsync']);
  const common = `--thread --direct=1 --sync=dsync --bs=4k --rw=rw --number_ios=${2 * SLOTS_PER_DEVICE} --group_reporting`;
  const jobs = images.flatMap((image) => ['--name=disk', `--filename=${image}`]);
  const [samples] = await inTurns(5 * share, async () => {
    const { stdout } = await execa('fio', ['--output-format=json', ...common.split(' '), ...jobs]);
    return JSON.parse(stdout).jobs[0].write.runtime;
  });
  return median(samples);
}

async function idlers(scope, share) {
  const start = async () => {
    const child = spawn(process.execPath, ['-e', IDLER], { env: {}, stdio: ['ignore', 'pipe', 'inherit'] });
    scope.defer(() => child.kill());
    return { pid: child.pid, helperPid: parseInt(await once(child.stdout, 'data')) };
  };
  const first = await start();
  await sleep(20_000 * share);
  const [startMs, before] = [performance.now(), usage(first)];
  await sleep(60_000 * share);
  const percent = (100 * (usage(first).cpuMs - before.cpuMs)) / (performance.now() - startMs);
  const all = [first, ...(await Promise.all(Array.from({ length: 31 }, start)))];
  await sleep(20_000 * share);
  const furtherMB = (all.reduce((sum, each) => sum + usage(each).proportionalMB, 0) - before.proportionalMB) / 31;
  return [
    ['a Node.js that only exchanges two messages with a child at each interval: CPU', `${percent.toFixed(2)}%`],
    ['each further one of 32 such (PSS)', megabytes(furtherMB)],
  ];
}

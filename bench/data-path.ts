// What a gate costs the data that goes through it, measured with fio against the same sectors of the bare device.
import { execa } from 'execa';
import { DATA_OFFSET } from '../src/format/geometry.ts';
import { attachLoop, canLoop, hasTool, makeImage, tool } from '../test/support/loop.ts';
import { queueLimitsCommand } from '../test/support/queue-limits.ts';
import { bootGuest, canBoot } from '../test/support/vm.ts';
import { inTurns, median } from './measure.ts';
import { makePool } from './pool.ts';

const SIZE_MIB = 128;
const TESTED_MIB = SIZE_MIB - 2;
const LEAST_RATIO = 0.97;

const LOADS = {
  '4 KiB random reads, depth 1': ['randread', '4k', 1],
  '4 KiB random reads, depth 32': ['randread', '4k', 32],
  '4 KiB random writes, depth 32': ['randwrite', '4k', 32],
  '1 MiB sequential reads, depth 4': ['read', '1m', 4],
  '1 MiB sequential writes, depth 4': ['write', '1m', 4],
};

export async function dmGate(scope, { share }) {
  if (!canBoot || !hasTool('fio')) throw new Error('needs root, and: scripts/install-packages vm bench');
  const guest = await bootGuest(scope, { images: [0, 1].map(() => writtenImage(scope)) });
  // The second disk has the kernel's own linear mapping, which no gate can beat.
  await guest.sh(`bin/mmpctl create --force tank /dev/vda; bin/mmpctl import tank -d /dev/vda --gate dm --interval 10s
    dmsetup create plain --noudevsync --table "0 ${TESTED_MIB * 2048} linear /dev/vdb ${DATA_OFFSET / 512}"; dmsetup mknodes`);
  const devices = [['/dev/mmp/tank/0'], ['/dev/vda', DATA_OFFSET], ['/dev/mapper/plain']];
  const lines = [];
  for (const [name, load] of Object.entries(LOADS)) {
    const [gate, raw, plain] = await measure(guest.sh, devices, load, share);
    lines.push({
      what: `dm gate in the guest: ${name}`,
      target: `at least ${LEAST_RATIO} x the raw device`,
      measured: `${against(gate, raw)}; a plain linear mapping has ${(plain / raw).toFixed(2)} x`,
      met: gate / raw >= LEAST_RATIO,
    });
  }
  const limitsOf = async (device) => (await guest.sh(queueLimitsCommand(device))).split('\n');
  const [gated, bare] = [await limitsOf('/dev/mmp/tank/0'), await limitsOf('/dev/vda')];
  const differing = gated.filter((limit) => !bare.includes(limit));
  lines.push({
    what: 'dm gate in the guest: queue limits, discard and flush',
    target: 'those of the raw device',
    measured: differing.length > 0 ? `differing: ${differing.join(', ')}` : `all ${bare.length} are the same`,
    met: differing.length === 0,
  });
  return { lines };
}

export async function fsGate(scope, { share }) {
  if (!canLoop || !hasTool('fio')) throw new Error('needs root, and: scripts/install-packages bench');
  const [{ path }, name] = [attachLoop(scope, writtenImage(scope)), `bench${process.pid}`];
  const pool = await makePool(scope, [path], { parameters: { gate: 'fs' }, name });
  await pool.agent('start');
  const sh = async (command) => (await execa('sh', ['-c', command])).stdout;
  const lines = [];
  for (const [what, load] of Object.entries(LOADS).slice(0, 2)) {
    const [gate, raw] = await measure(sh, [[`/dev/mmp/${name}/0`], [path, DATA_OFFSET]], load, share);
    lines.push({ what: `fs gate: ${what}`, target: 'none', measured: against(gate, raw), met: true });
  }
  return { lines };
}

/** A hole is read without any I/O. */
function writtenImage(scope) {
  const image = makeImage(scope, { sizeMiB: SIZE_MIB });
  tool('dd', ['if=/dev/zero', `of=${image}`, 'bs=1M', `count=${SIZE_MIB}`, 'conv=fsync']);
  return image;
}

/** Returns each device's median, in I/Os a second. */
async function measure(sh, devices, [pattern, blockSize, depth], share) {
  const sampler =
    ([device, offset = 0]) =>
    async () => {
      const job = `--filename=${device} --offset=${offset} --size=${TESTED_MIB}m --rw=${pattern} --bs=${blockSize} --iodepth=${depth}`;
      const report = await sh(
        `fio --name=job ${job} --direct=1 --ioengine=libaio --time_based --runtime=1 --thread --output-format=json`,
      );
      const [{ read, write }] = JSON.parse(report).jobs;
      return read.iops + write.iops;
    };
  return (await inTurns(7 * share, ...devices.map(sampler))).map(median);
}

function against(gate, raw) {
  return `${(gate / raw).toFixed(2)} x (${Math.round(gate)} I/Os a second against ${Math.round(raw)})`;
}

// A clean start and a takeover after a crash, beside what Debian has. sfex, sanlock and OpenZFS start only in a guest.
import { mkdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attachLoop, canLoop, hasTool, makeImage, mount, tool } from '../test/support/loop.ts';
import { kernelOf } from '../test/support/san/image.ts';
import { bootstrapLayer, openZfsLayer, packagesLayer } from '../test/support/san/layers.ts';
import { bootGuest, canBoot } from '../test/support/vm.ts';
import { duration, inTurns, median, timeMs } from './measure.ts';
import { makeImages, makePool } from './pool.ts';

const SETTINGS = { default: 'default', equal: '2 s heartbeat' };
const IN_GUEST = { mmp: 'ocf-mmp', sfex: 'sfex', sanlock: 'sanlock (host lease)', multihost: 'OpenZFS multihost' };
/** Their starts take as long as their timers say, so one sample will do, and they may overlap. */
const BY_TIMERS = ['sanlock', 'multihost'];

export async function peers(scope, { quick }) {
  if (!canLoop || !canBoot || !['sfex_init', 'sanlock'].every(hasTool)) {
    throw new Error('needs root, and: scripts/install-packages vm san bench');
  }
  const images = [
    ...[0, 1, 2, 3].map(() => makeImage(scope, { sizeMiB: 8 })),
    ...[0, 1].map(() => makeImage(scope, { sizeMiB: 72, partitionsMiB: [68] })),
  ];
  // OpenZFS is compiled for the kernel of the SAN's nodes, and its tools are in their root.
  const guest = await bootGuest(scope, { images, kernelFolder: kernelOf(bootstrapLayer()) });
  await guest.sh(`insmod ${openZfsLayer()}/spl.ko; insmod ${openZfsLayer()}/zfs.ko; mkdir /run/zfs-root
    mount --bind ${packagesLayer()}/root /run/zfs-root
    for folder in dev proc sys; do mount --bind /$folder /run/zfs-root/$folder; done`);
  const table = [['where', 'settings', 'what', 'clean start', 'against ours', 'takeover', 'against ours']];
  const lines = [];
  for (const setting of quick ? ['equal'] : Object.keys(SETTINGS)) {
    // The starts are timed one at a time. The takeovers only wait, so they overlap.
    console.error(`  ${SETTINGS[setting]}: clean starts`);
    const here = [await ours(scope, setting), await ext4(scope, setting)];
    const there = [];
    for (const contender of ['mmp', 'sfex']) there.push(await inGuest(guest, contender, setting));
    if (lines.length === 0) lines.push(...(await againstSfex(...there)));
    console.error(`  ${SETTINGS[setting]}: waiting for timers`);
    there.push(...(await Promise.all(BY_TIMERS.map((contender) => inGuest(guest, contender, setting)))));
    const takeovers = [];
    for (const contender of [...here, ...there].reverse()) {
      await contender.crash();
      takeovers.push(
        contender.takeover().then(
          (ms) => (contender.takeoverMs = ms),
          (error) => (contender.error = error),
        ),
      );
      await sleep(2000);
    }
    await Promise.all(takeovers);
    for (const contender of [...here, ...there]) if (contender.error) throw contender.error;
    for (const contender of there) await contender.stop();
    table.push(...rows('here', setting, here), ...rows('guest', setting, there));
  }
  return { lines, table };
}

function rows(where, setting, contenders) {
  const cells = (contender, field) => [
    duration(contender[field]),
    `${Number((contender[field] / contenders[0][field]).toPrecision(2))} x`,
  ];
  return contenders.map((each) => [
    where,
    SETTINGS[setting],
    each.name,
    ...cells(each, 'startMs'),
    ...cells(each, 'takeoverMs'),
  ]);
}

async function againstSfex(guest, sfex) {
  const monitors = await inTurns(20, guest.monitor, sfex.monitor);
  const line = (what, oursMs, theirsMs) => ({
    what,
    target: 'faster than sfex',
    measured: `${(oursMs / theirsMs).toFixed(2)} x (${duration(oursMs)} against ${duration(theirsMs)})`,
    met: oursMs < theirsMs,
  });
  return [
    line('monitor, both agents in the guest', ...monitors.map(median)),
    line('clean start, two disks, both agents in the guest', guest.startMs, sfex.startMs),
  ];
}

async function ours(scope, setting) {
  const loops = makeImages(scope, 2).map((image) => attachLoop(scope, image).path);
  const parameters = { gate: 'auto', heartbeat_interval: setting === 'equal' ? '2s' : '' };
  const pool = await makePool(scope, loops, { parameters, name: `bench${process.pid}${setting}` });
  const [starts] = await inTurns(5, pool.cycle);
  await pool.agent('start');
  const crash = () => pool.crash().then(() => pool.agent('stop'));
  return { name: 'ocf-mmp', startMs: median(starts), crash, takeover: () => pool.agent('start') };
}

async function ext4(scope, setting) {
  const [image, crashed, folder] = [makeImage(scope), scope.path('crashed'), scope.path('mnt')];
  tool('mkfs.ext4', ['-q', '-O', 'mmp', ...(setting === 'equal' ? ['-E', 'mmp_update_interval=2'] : []), image]);
  mkdirSync(folder);
  const timeMount = async (device) => {
    const ms = await timeMs('mount', [device, folder], process.env);
    tool('umount', [folder]);
    return ms;
  };
  const { path } = attachLoop(scope, image);
  const [starts] = await inTurns(5, () => timeMount(path));
  async function crash() {
    // A copy of a mounted file system is what a crash leaves.
    const mounted = mount(scope, path);
    await sleep(1000);
    tool('cp', [image, crashed]);
    mounted.unmount();
  }
  return {
    name: 'ext4 mmp',
    startMs: median(starts),
    crash,
    takeover: () => timeMount(attachLoop(scope, crashed).path),
  };
}

async function inGuest(guest, contender, setting) {
  const step = async (name) => Number(await guest.sh(`bench/peers.sh ${contender} ${name} ${setting}`)) / 1000;
  await step('prepare');
  const cycle = () => step('start').finally(() => step('stop'));
  const starts = BY_TIMERS.includes(contender) ? [] : (await inTurns(4, cycle))[0];
  starts.push(await step('start'));
  const steps = Object.fromEntries(['monitor', 'crash', 'takeover', 'stop'].map((name) => [name, () => step(name)]));
  return { name: IN_GUEST[contender], startMs: median(starts), ...steps };
}

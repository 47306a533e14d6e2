// An owner that stops, dies, stalls or is paused, and another guest that wants the pool.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect } from 'vitest';
import { tool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { createPools, poll, poolIn } from '../support/vm-pool.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

const test = testIf({ qemu: canBoot });
const NAMES = ['stopped', 'killed', 'stalled', 'robbed', 'paused', 'guarded', 'second'];
const scope = new Scope();
const onBoth = (name) => [a, b].map((guest) => poolIn(guest, name, NAMES.indexOf(name)));
let a, b;

beforeAll(async () => {
  if (!canBoot) return;
  const images = await createPools(scope, NAMES);
  [a, b] = await Promise.all(['node-a', 'node-b'].map((name) => bootGuest(scope, { name, images })));
});
afterAll(() => scope.dispose());

/** Imports on the rival, and returns what `look` saw when the rival had not yet written a block. */
async function takeOver(rival, look) {
  const importing = rival.import();
  let seen;
  await Promise.race([
    importing,
    eventually(async () => {
      const now = await look();
      if ((await rival.disk.writes()) > 0) return true;
      seen = now;
    }),
  ]);
  await importing;
  return seen;
}

async function busyPool(pool, flags = '') {
  await pool.import(flags);
  const writer = pool.startWriter();
  await eventually(async () => (await pool.dataSectors()) > 0);
  return { writer, ...(await pool.status()) };
}

test('a stopped holder has its gate closed before a second guest claims, and later its failmode applied', async () => {
  const [own, rival] = onBoth('stopped');
  const { pid, writer } = await busyPool(own, '--suspend-timeout 3');
  await a.sh(`kill -STOP ${pid}`);
  const beforeClaim = await takeOver(rival, own.dataSectors);
  expect((await writer.done).exitCode).toBe(1);
  expect(await own.mapping()).toBe('Active flakey');
  await a.sh(`kill -CONT ${pid}`);
  await own.logs('faulted');
  expect((await own.status()).lateWrites).toBeUndefined();
  await Promise.all([own.export(), rival.export()]);
  expect(await own.dataSectors()).toBe(beforeClaim);
});

test('a killed holder has its gate closed before a second guest claims', async () => {
  const [own, rival] = onBoth('killed');
  const { pid, writer } = await busyPool(own);
  await a.sh(`kill -KILL ${pid}`);
  const beforeClaim = await takeOver(rival, own.dataSectors);
  expect((await writer.done).exitCode).toBe(1);
  await Promise.all([own.export(), rival.export()]);
  expect([await own.dataSectors(), await own.mapping()]).toEqual([beforeClaim, '']);
});

test('a stall of 30 s heals unnoticed, unless a rival takes over meanwhile', async () => {
  const [stalled] = onBoth('stalled');
  const [robbed, rival] = onBoth('robbed');
  await stalled.import();
  await stalled.mount();
  const application = a.start(`cd ${stalled.folder}; n=0
    until [ -e /run/enough ]; do n=$((n + 1)); echo $n >$n && sync $n || exit; echo $n; sleep 0.2; done`);
  const { writer } = await busyPool(robbed);
  await Promise.all([stalled.disk.hang(), robbed.disk.hang()]);
  await Promise.all([sleep(30_000), rival.import()]);
  const [filesInStall, robbedInStall] = [application.stdout().length, await robbed.dataSectors()];
  expect((await stalled.status()).state).toBe('suspended');
  await Promise.all([stalled.disk.ok(), robbed.disk.ok()]);

  await stalled.logs('resumed after');
  expect(await stalled.log()).toMatch(/resumed after [2-9]\d\.\d s\. The cause was: slow or failing disks/);
  await eventually(() => application.stdout().length > filesInStall + 10);
  await a.sh('touch /run/enough');
  const { exitCode, stdout, stderr } = await application.done;
  expect([exitCode, stderr]).toEqual([0, '']);
  expect(await a.sh(`cd ${stalled.folder}; cat $(ls | grep '^[0-9]' | sort -n); cd; umount ${stalled.folder}`)).toBe(
    stdout.trim(),
  );
  await stalled.export();
  tool('e2fsck', ['-fn', `${stalled.disk.image}?offset=1048576`]);

  expect((await writer.done).exitCode).toBe(1);
  const reason = expect.stringMatching(/node-b.*may have written/);
  expect(await robbed.status()).toMatchObject({ state: 'faulted', reason, lateWrites: [{ path: robbed.device }] });
  await Promise.all([robbed.export(), rival.export()]);
  // The one write that the disk had already been given.
  expect((await robbed.dataSectors()) - robbedInStall).toBeLessThanOrEqual(8);
});

test('a guest that was paused past a takeover faults soon, and says how much it may have written', async () => {
  const [own, rival] = onBoth('paused');
  const { writer } = await busyPool(own);
  // Just after a beat is the worst moment: the next is a whole interval away.
  const labelSectors = () =>
    Promise.all([own.disk.writtenSectors(0, 2 ** 20), own.disk.writtenSectors(63.5 * 2 ** 20)]);
  for (let beats = 0; beats < 2; beats++) {
    const lastBeat = `${await labelSectors()}`;
    await eventually(async () => `${await labelSectors()}` !== lastBeat);
  }
  await a.pause();
  await rival.import();
  const [data, labels] = [await own.dataSectors(), await labelSectors()];
  await a.resume();
  const startMs = performance.now();
  expect((await writer.done).exitCode).toBe(1);
  const [seconds, sectors] = [(performance.now() - startMs) / 1000, (await own.dataSectors()) - data];
  console.log(`after the pause: ${sectors} sectors written, and the writer failed after ${seconds.toFixed(1)} s`);

  const { state, reason, lateWrites } = await own.status();
  expect([state, reason]).toEqual(['faulted', expect.stringMatching(/node-b.*may have written.*Scrub or fsck/)]);
  expect(lateWrites).toEqual([{ path: own.device, bytes: expect.any(Number) }]);
  expect(lateWrites[0].bytes).toBeGreaterThanOrEqual(sectors * 512);
  expect((await rival.status()).state).toBe('online');
  await Promise.all([own.export(), rival.export()]);
  expect([await labelSectors(), await own.dataSectors()]).toEqual([labels, data + sectors]);
});

test('pools share a watchdog, which resets a guest in time if holder and helper both freeze', async () => {
  const [own, rival] = onBoth('guarded');
  const [second] = onBoth('second');
  const flags = '--watchdog /dev/watchdog --interval 3400';
  const watchdog = () => a.sh('cd /sys/class/watchdog/watchdog0; echo $(cat state timeout)');
  const refusal = async (moreFlags) => (await a.run(second.importCommand(moreFlags))).stderr;
  expect(await refusal('--watchdog /dev/watchdog --interval 1000')).toContain('at least 1112 ms');
  const sbd = a.start(
    'cp /bin/bash /run/sbd; exec /run/sbd -c "exec 3>/dev/watchdog; until [ -e /run/quit ]; do sleep 0.2 3>&-; done; printf V >&3"',
  );
  await poll(async () => (await watchdog()).startsWith('active'));
  expect(await refusal(flags)).toContain(`belongs to sbd (pid ${await sbd.pid})`);
  await a.sh('touch /run/quit');
  await sbd.done;

  await second.import('--watchdog /dev/watchdog0 --interval 5000');
  expect(await watchdog()).toBe('active 4');
  await second.export();
  await poll(async () => (await watchdog()).startsWith('inactive'));

  await second.import(flags);
  const { pid, helperPid } = await busyPool(own, flags);
  // A gate that is closed is as good as a lease.
  await a.sh(`kill -KILL ${(await second.status()).pid}; sleep 5`);
  await second.export();
  expect(await watchdog()).toBe('active 3');
  await a.sh(`kill -STOP ${pid} ${helperPid}`);
  let ended;
  void a.ended.then((how) => (ended = how));
  expect(await takeOver(rival, () => ended)).toBe('reset');
  expect(a.console()).toContain('softdog: Initiating system reboot');
  expect(JSON.parse(await b.sh('bin/mmpctl evict guarded node-a --json')).evicted.proof).toBe('watchdog');
});

// The dm gate after a foreign heartbeat, and its removal. The tests share a guest without udev, and the last ends it.
import { afterAll, beforeAll, expect } from 'vitest';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { createPools, DIRTY_MIB, poll, poolIn, writeForeignBeat } from '../support/vm-pool.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

const test = testIf({ qemu: canBoot });
const NAMES = ['carryon', 'waiting', 'gone', 'hung', 'sharing', 'boxed', 'crash'];
const scope = new Scope();
const poolNamed = (name) => poolIn(guest, name, NAMES.indexOf(name));
let guest;

beforeAll(async () => void (canBoot && (guest = await bootGuest(scope, { images: await createPools(scope, NAMES) }))));
afterAll(() => scope.dispose());

async function dirtyPool(name, flags = '') {
  const pool = poolNamed(name);
  await pool.import(flags);
  await pool.mount();
  await pool.dirty();
  return pool;
}

test('continue: writes fail, reads work, and nothing lands through sync, umount and export', async () => {
  const pool = await dirtyPool('carryon');
  expect(await guest.run('bin/mmpctl export carryon')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('/dev/mmp/carryon/0 is in use: mounted on /mnt/carryon'),
  });
  expect(await pool.status()).toMatchObject({ state: 'online', gate: { kind: 'dm', position: 'open', limits: [] } });

  const beforeFault = await pool.dataSectors();
  writeForeignBeat(pool.disk.image);
  await pool.untilMapping('Active flakey');
  const [atClose, allAtClose] = [await pool.dataSectors(), await pool.disk.writtenSectors()];
  expect(atClose - beforeFault).toBeLessThan((DIRTY_MIB * 2048) / 10);
  expect(await pool.status()).toMatchObject({ state: 'faulted', gate: { position: 'failing-writes' } });
  const reads = await pool.disk.reads();
  expect(await guest.sh(`dd if=${pool.folder}/kept iflag=direct bs=4k status=none`)).toBe('kept');
  expect(await pool.disk.reads()).toBeGreaterThan(reads);
  expect((await guest.run(`sync ${pool.folder}/dirty`)).stderr).toMatch(/Input\/output error|Read-only/);
  expect((await guest.run('bin/mmpctl clear carryon')).exitCode).toBe(16);
  await guest.sh(`sync; umount ${pool.folder}`);
  await pool.export();
  expect(await pool.disk.writtenSectors()).toBe(allAtClose);
  expect([await pool.mapping(), await guest.sh('ls -A /dev/mmp')]).toEqual(['', '']);
});

test('wait: writers block, and export fails their I/O and writes nothing', async () => {
  const pool = await dirtyPool('waiting', '--failmode wait');
  writeForeignBeat(pool.disk.image);
  await pool.untilMapping('Suspended linear');
  const atClose = await pool.disk.writtenSectors();
  const writer = guest.start(`exec sync ${pool.folder}/dirty`);
  const isBlocked = async () => (await guest.sh(`cut -d' ' -f2,3 /proc/${await writer.pid}/stat`)) === '(sync) D';
  await poll(isBlocked);
  expect(await pool.status()).toMatchObject({ state: 'faulted', gate: { position: 'holding' } });
  expect(await isBlocked()).toBe(true);

  await pool.export();
  expect((await writer.done).exitCode).toBe(1);
  await guest.sh(`sync; umount ${pool.folder}`);
  await pool.untilMapping('');
  expect(await pool.disk.writtenSectors()).toBe(atClose);
});

test('with the disk gone the failmode applies after the time-out, clear heals that, and export finishes', async () => {
  const pool = poolNamed('gone');
  await pool.import('--suspend-timeout 1');
  const write = () => guest.run(`dd if=/dev/zero of=${pool.data} bs=4k count=1 oflag=direct`);
  await pool.disk.failAll();
  await pool.untilMapping('Active flakey');
  await pool.disk.ok();
  expect((await write()).exitCode).toBe(1);
  await guest.sh('bin/mmpctl clear gone');
  expect((await write()).exitCode).toBe(0);

  await guest.sh(`echo 1 >/sys/block/vdc/device/../remove`);
  await pool.logs('suspended for more');
  await poll(async () => /Active (flakey|error)/.test(await pool.mapping()));
  await pool.export();
  expect([await pool.mapping(), await pool.dataSectors()]).toEqual(['', 8]);
});

test('export finishes while a write hangs in the disk, and only that write lands', async () => {
  const pool = poolNamed('hung');
  await pool.import();
  const inFlight = pool.startWriter();
  await eventually(async () => (await pool.dataSectors()) > 0);
  await pool.disk.hang();
  await pool.logs('the gate has not closed in time');
  const inStall = await pool.dataSectors();
  const held = pool.startWriter();
  expect(await pool.status()).toMatchObject({ state: 'suspended', gate: { position: 'stuck' } });
  await pool.export();
  expect(await pool.status()).toMatchObject({ state: 'exported' });
  await pool.disk.ok();
  expect([(await inFlight.done).exitCode, (await held.done).exitCode]).toEqual([1, 1]);
  await pool.untilMapping('');
  expect(await pool.dataSectors()).toBe(inStall + 8);
});

test('panic: spares the kernel where it is shared, and otherwise crashes it with nothing written', async () => {
  const importAndKill = (name) => `${poolNamed(name).importCommand('--failmode panic')}
    kill -KILL $(grep -oP '"pid":\\K\\d+' \${MMP_RUN_DIR:-/run/mmp}/${name}/holder.json)`;
  await guest.sh(`export MMP_RUN_DIR=/run/other; ${importAndKill('sharing')}`);
  await poolNamed('sharing').untilMapping('Suspended linear');
  const boxed = await guest.run(
    `unshare --pid --fork --mount-proc bash -e <<'END'\n${importAndKill('boxed')}; sleep 100\nEND`,
  );
  // The kernel reports the restart of a namespace as a SIGHUP to its first process.
  expect(boxed.exitCode, boxed.stderr).toBe(128 + 1);
  expect(await poolNamed('boxed').mapping()).toBe('Suspended linear');

  const pool = await dirtyPool('crash', '--failmode panic');
  const beforeFault = await pool.dataSectors();
  writeForeignBeat(pool.disk.image);
  expect(await guest.ended).toBe('panic');
  expect(guest.console()).toMatch(/mmp: panic for pool crash: another owner, rival[^]*sysrq triggered crash/);
  // Only the journal's periodic commit can have come between.
  expect((await pool.dataSectors()) - beforeFault).toBeLessThan(256);
});

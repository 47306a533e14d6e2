// Gates with udev running, under LVM and on existing data, and what happens when one cannot be closed.
import { build } from 'esbuild';
import { afterAll, beforeAll, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { makeImage } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { queueLimitsCommand } from '../support/queue-limits.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { createPools, poll, poolIn, writeForeignBeat } from '../support/vm-pool.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

const test = testIf({ qemu: canBoot });
const scope = new Scope();
const STORY = packageFile('build/member-changes.cjs');
/** LVM's first extent is at 1 MiB. */
const PAST_SUPERBLOCK = 2 ** 20 + 4096;
let guest;

beforeAll(async () => {
  if (!canBoot) return;
  const entryPoints = [packageFile('test/support/member-changes-main.ts')];
  await build({ entryPoints, outfile: STORY, bundle: true, platform: 'node' });
  const [xfs, stuck] = await createPools(scope, ['xfs', 'stuck'], { sizeMiB: 320 });
  const others = [64, 4, 64].map((sizeMiB) => makeImage(scope, { sizeMiB }));
  guest = await bootGuest(scope, { udev: true, images: [{ image: xfs, sectorBytes: 4096 }, stuck, ...others] });
});
afterAll(() => scope.dispose());

test('the dm gate follows members that are added, grown, moved and removed', async () => {
  const scratch = 'mkfs.ext4 -q /dev/vde; mkdir -p /run/scratch; mount /dev/vde /run/scratch';
  const story = `MMP_TEST_DIR=/run/scratch MMP_RUN_DIR=/run/story node ${STORY}`;
  expect(await guest.sh(`${scratch}; ${story}`)).toBe('done');
  await poll(async () => (await guest.sh('losetup --list; dmsetup ls')) === 'No devices found');
});

test('udev knows the mapping, which has the limits of its disk, and the holder closes it under XFS when the helper is killed', async () => {
  const pool = poolIn(guest, 'xfs');
  await pool.import();
  expect(await guest.sh(queueLimitsCommand(pool.data))).toBe(await guest.sh(queueLimitsCommand(pool.device)));
  await pool.mount('xfs');
  expect(await guest.sh(`udevadm settle; readlink -f /dev/mapper/mmp-xfs-0 ${pool.data} | uniq | wc -l`)).toBe('1');
  await pool.dirty();
  await guest.sh(`kill -KILL ${(await pool.status()).helperPid}`);
  await pool.untilMapping('Active flakey');
  const atClose = await pool.disk.writtenSectors();
  await guest.sh(`sync; umount ${pool.folder}`);
  await pool.export();
  await pool.untilMapping('');
  expect(await pool.disk.writtenSectors()).toBe(atClose);
});

test('a renamed mapping is exported, and so is a removed one, whoever has its number now', async () => {
  const pool = poolIn(guest, 'xfs');
  await pool.import();
  await guest.sh('dmsetup rename mmp-xfs-0 renamed');
  await pool.export();
  await poll(async () => !(await guest.sh('dmsetup ls')).includes('renamed'));

  await pool.import();
  const node = await guest.sh(`readlink -f ${pool.data}`);
  await guest.sh(`udevadm settle; dmsetup remove --retry mmp-xfs-0
    dmsetup create other --table '0 2048 error'; dmsetup create above --table '0 2048 linear /dev/mapper/other 0'`);
  expect(await guest.sh('readlink -f /dev/mapper/other')).toBe(node);
  expect(JSON.parse(await guest.sh('bin/mmpctl export xfs --json'))).toMatchObject({ clean: true });
  await guest.sh('udevadm settle; dmsetup remove --retry above; dmsetup remove --retry other');
});

test('existing data under LVM: the dm gate claims the disk, and the fs gate finds the file system', async () => {
  const importing = 'bin/mmpctl import old -d /dev/vdd -d /dev/vdc';
  await guest.sh(`mkdir -p /mnt/old; vgcreate -q old /dev/vdc; lvcreate -q -l 100%FREE -n data old
    mkfs.ext4 -q -E nodiscard /dev/old/data; udevadm settle; vgchange -q -an old
    bin/mmpctl create old /dev/vdd=/dev/vdc; ${importing}`);
  expect(await guest.sh('ls /sys/block/vdc/holders; blkid -p -o value -s TYPE /dev/mmp/old/0')).toMatch(
    /^dm-\d+\nLVM2_member$/,
  );
  await guest.sh(`udevadm settle; vgchange -q -an old; bin/mmpctl export old; ${importing} --gate fs
    vgchange -q -ay old; mount -o noinit_itable /dev/old/data /mnt/old
    mkdir /mnt/old/{1..50}; sync /mnt/old/50; head -c 20M /dev/zero >/mnt/old/dirty`);
  const pool = poolIn(guest, 'old', 3);
  writeForeignBeat(pool.disk.image);
  await pool.until(({ gate }) => gate.position === 'shut-down');
  const atClose = await guest.disks[2].writtenSectors(PAST_SUPERBLOCK);
  expect((await guest.run('touch /mnt/old/more')).exitCode).toBe(1);
  await guest.sh('sync; umount /mnt/old; vgchange -q -an old');
  await pool.export();
  // This kernel's ext4 writes its superblock at umount, shut down or not. docs/gates.md has it among the limits.
  expect(await guest.disks[2].writtenSectors(PAST_SUPERBLOCK)).toBe(atClose);
});

test('a gate that does not close in time escalates to a panic, which restarts the guest if sysrq fails', async () => {
  const pool = poolIn(guest, 'stuck', 1);
  await guest.sh('mount --bind /dev/full /proc/sysrq-trigger');
  await pool.import('--on-gate-failure panic');
  pool.startWriter();
  await eventually(async () => (await pool.dataSectors()) > 0);
  await pool.disk.hang();
  await eventually(() => guest.console().includes('restarting without a dump'));
  expect(guest.console()).toMatch(/mmp: panic for pool stuck: .*did not close in time/);
  // QEMU itself waits for the disk before it resets.
  await pool.disk.failAll();
  expect(await guest.ended).toBe('reset');
});

// The commands of docs/existing-storage.md and docs/guides/ that one guest can run. test/vm/guides.test.ts runs the
// guides' examples, and storage-san.test.ts has what needs a SAN.
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { makeImage } from '../support/loop.ts';
import { printed, typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { expectAsShown } from '../support/shown-output.ts';
import { bootGuest, canBoot } from '../support/vm.ts';
import { canZfs, START_ZFS } from '../support/zfs-host.ts';

const test = testIf({ qemu: canBoot, 'zfs-fuse': canZfs });
const scope = new Scope();
let guest;
let usedMiB = 1;

beforeAll(async () => {
  if (!canBoot || !canZfs) return;
  guest = await bootGuest(scope, { name: 'node-a', images: [makeImage(scope, { sizeMiB: 2048 })], udev: true });
  // An emulated guest can stand still for seconds.
  await guest.sh(`ln -s "$PWD/bin/mmpctl" /usr/local/bin; mkdir -p /etc/mmp
    echo 'defaults: { heartbeat_interval: 5s }' >/etc/mmp/mmp.yaml`);
});
afterEach(async () => {
  await guest?.sh(`umount -q /mnt || true; vgchange -qan; for pool in tank home data; do mmpctl export $pool; done
    udevadm settle; dmsetup remove_all`);
});
afterAll(() => scope.dispose());

/** Empty disks under the names that multipath would give them, by their sizes in MiB. */
async function addDisks(disks: Record<string, number>) {
  for (const [name, sizeMiB] of Object.entries(disks)) {
    await guest.sh(`dmsetup create ${name} --table '0 ${sizeMiB * 2048} linear /dev/vda ${usedMiB * 2048}'`);
    usedMiB += sizeMiB;
  }
  await guest.sh('udevadm settle');
}

const setUpLvm = () => {
  const [, settings] = /```text\n([^]*?)```/.exec(readFileSync(packageFile('docs/guides/lvm.md'), 'utf8'));
  return guest.sh(`cat >/etc/lvm/lvmlocal.conf <<'END'\n${settings}\nEND`);
};

test('existing data is guarded without a change, and inspected', async () => {
  await addDisks({ labels0: 2, tank0: 16 });
  const digest = 'dd if=/dev/mapper/tank0 bs=1M iflag=direct status=none | md5sum';
  const before = await guest.sh(`mkfs.ext4 -q /dev/mapper/tank0; ${digest}`);
  await expectAsShown(printed('existing-create'), guest.run);
  expect(await guest.sh(digest)).toBe(before);
  await expectAsShown(printed('existing-inspect'), guest.run);
});

test('an existing file system gets its pool while it is mounted', async () => {
  await addDisks({ 'home-labels': 2, home: 16 });
  await guest.sh('mkfs.ext4 -q /dev/mapper/home; mount /dev/mapper/home /mnt; echo old >/mnt/file');
  await expectAsShown(printed('fs-existing'), guest.run);
  const take = 'umount /mnt; mmpctl import home -d /dev/mapper/home-labels; mount /dev/mmp/home/0 /mnt';
  expect(await guest.sh(`${take}; cat /mnt/file`)).toBe('old');
});

test('a new file system is hidden from a host without MMP', async () => {
  await addDisks({ tank0: 320 });
  await typeIn('fs-new', guest.sh);
  const typeOf = (device) => `blkid --probe -s TYPE -o value ${device}`;
  expect(await guest.sh(typeOf('/dev/mapper/tank0'))).toBe('mpool');
  expect(await guest.sh(`mmpctl import tank -d /dev/mapper/tank0; ${typeOf('/dev/mmp/tank/0')}`)).toBe('xfs');
});

test('a pool takes the place of an sfex lock, and gives it back', async () => {
  await addDisks({ 'home-labels': 2, home: 16 });
  const content = async () =>
    JSON.parse(await guest.sh('mmpctl inspect --json /dev/mapper/home-labels')).devices[0].content;
  await guest.sh('mkfs.ext4 -q /dev/mapper/home; sfex_init /dev/mapper/home-labels');
  await expectAsShown(printed('sfex-unlocked'), guest.run, 2);
  await typeIn('sfex-create', guest.sh);
  expect(await content()).toBe('mmp');
  await typeIn('sfex-back', guest.sh);
  expect(await content()).toBe('sfex');

  // The guide warns of the last line. Bytes 512 on are the first lock: its state, a count of 4 bytes, and its node.
  await guest.sh(`printf 'l1\\0\\0\\0node-b' | dd of=/dev/mapper/home-labels bs=1 seek=512 conv=fsync status=none`);
  const { stdout } = await guest.run('sfex_stat /dev/mapper/home-labels');
  expect(stdout).toMatch(/status: lock\n.*nodename: node-b\n.*status is UNLOCKED/s);
});

test('an existing volume group comes to lie on the gate', async () => {
  await addDisks({ 'data-labels': 2, 'data-pv': 32 });
  await guest.sh('vgcreate -q data /dev/mapper/data-pv; lvcreate -qy -n files -L 16M data');
  await typeIn('lvm-deactivate', guest.sh);
  await typeIn('lvm-create', guest.sh);
  await setUpLvm();
  expect(await guest.sh('vgs --noheadings -o name')).toBe('');
  await typeIn('lvm-system-id', guest.sh);
  await guest.sh('mmpctl import data -d /dev/mapper/data-labels; vgchange -qay data');
  expect(await guest.sh('vgs --noheadings -o systemid data')).toBe('node-a');
  await expectAsShown(printed('lvm-stack'), guest.run);
});

test('a new volume group needs no filter', async () => {
  await addDisks({ 'data-pv': 32 });
  await setUpLvm();
  await guest.sh('sed -i /global_filter/d /etc/lvm/lvmlocal.conf');
  await expectAsShown(printed('lvm-new'), guest.run);
  expect(await guest.sh('udevadm settle; mmpctl export data; vgs --noheadings -o name')).toBe('');
});

test('a ZFS pool without partitions 9 gets its labels on another disk', async () => {
  await addDisks({ tank0: 80, tank1: 80, 'labels-part1': 8, 'labels-part2': 8 });
  await guest.sh(`modprobe fuse; ${START_ZFS}
    zpool create -m /srv/tank tank mirror /dev/mapper/tank{0,1}; echo old >/srv/tank/file; zpool export tank`);
  await expectAsShown(printed('zfs-no-partition-9'), guest.run, 1);
  await typeIn('zfs-labels-lun', guest.sh);
  const output = await guest.sh(`mmpctl import tank -d '/dev/mapper/labels-*'; zpool import -d /dev/mmp/tank tank
    cat /srv/tank/file; zpool status tank | grep -o 'mmp/tank/.'; zpool export tank`);
  expect(output).toBe('old\nmmp/tank/0\nmmp/tank/1');
});

test('a shared pool that is full refuses a third node', async () => {
  await addDisks({ tank0: 16 });
  const on = (node, command) => `export MMP_NODE_NAME=${node} MMP_RUN_DIR=/run/${node}; ${command}`;
  await guest.sh('mmpctl create tank --owners 2 /dev/mapper/tank0');
  for (const node of ['node-a', 'node-b'])
    await guest.sh(on(node, 'mmpctl import tank -d /dev/mapper/tank0 --gate none'));
  await expectAsShown(printed('shared-full'), (command) => guest.run(on('node-c', command)), 16);
  for (const node of ['node-a', 'node-b']) await guest.sh(on(node, 'mmpctl export tank'));
});

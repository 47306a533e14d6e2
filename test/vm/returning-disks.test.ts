// A pool's only SCSI disk logs out, and returns as a new device under a mounted file system.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

// Both targets show the same bytes under different WWIDs, as a LUN and its clone do.
const SET_UP = `modprobe -a sd_mod
  modprobe scsi_debug dev_size_mb=32 num_tgts=2 num_parts=2 delay=0
  until [ -b /dev/sda2 -a -b /dev/sdb2 ]; do sleep 0.1; done
  echo 1 | tee /sys/class/scsi_disk/*/device/delete`;
const LOG_OUT = 'echo 1 | tee /sys/class/scsi_disk/*/device/delete; rm -f /dev/lun /dev/lun1 /dev/lun2';
const logIn = (target) => `echo "0 ${target} 0" | tee /sys/class/scsi_host/host*/scan
  until disk=$(ls /sys/class/scsi_disk/*:0:${target}:0/device/block) && [ -b /dev/\${disk}2 ]; do sleep 0.1; done
  for part in 1 2 ''; do ln -sfn /dev/$disk$part /dev/lun$part; done`;

testIf({ qemu: canBoot })('the only disk returns as a new device, and a copy of it does not', async () => {
  const guest = await bootGuest(testScope(), { images: [] });
  const status = async () => JSON.parse((await guest.run('bin/mmpctl status tank --json')).stdout);
  const until = (state) => eventually(async () => (await status()).state === state || sleep(500, false));
  await guest.sh(SET_UP);
  await guest.sh(logIn(0));

  for (const [spec, where] of [
    ['/dev/lun1', '-d /dev/lun1'],
    ['/dev/lun1=/dev/lun2', "-d '/dev/sd*1'"],
  ]) {
    await guest.sh(`bin/mmpctl create tank --force --interval 3000 ${spec}
      bin/mmpctl import tank ${where} --gate dm --suspend-timeout 0
      mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 /dev/mmp/tank/0
      mkdir -p /mnt; mount /dev/mmp/tank/0 /mnt; echo before >/mnt/before; sync
      ${LOG_OUT}`);
    await until('suspended');
    const held = guest.sh('echo during >/mnt/during; sync /mnt/during');

    await guest.sh(logIn(1));
    for (const command of ['clear tank', 'reopen tank']) {
      const refusal = { exitCode: 1, stderr: expect.stringContaining('it is another disk, perhaps a copy') };
      expect(await guest.run(`bin/mmpctl ${command}`)).toMatchObject(refusal);
    }
    expect(await guest.sh(`awk '{ print $7 }' /sys/class/scsi_disk/*/device/block/*/stat`)).toBe('0');
    // The second time, the copy stays in sight.
    if (!spec.includes('=')) await guest.sh(LOG_OUT);

    await guest.sh(logIn(0));
    await until('online');
    await held;
    const files = await guest.sh(`echo after >/mnt/after; umount /mnt; e2fsck -fn /dev/mmp/tank/0 >&2
      bin/mmpctl export tank; bin/mmpctl import tank -d /dev/lun1 --gate dm
      mount /dev/mmp/tank/0 /mnt; cat /mnt/before /mnt/during /mnt/after; umount /mnt; bin/mmpctl export tank`);
    expect(files.split('\n')).toEqual(['before', 'during', 'after']);
  }
});

testIf({ qemu: canBoot })('a disk that has no WWID is followed only when the operator says so', async () => {
  const scope = testScope();
  const guest = await bootGuest(scope, { images: [makeImage(scope, { sizeMiB: 8 })] });
  await guest.sh(`bin/mmpctl create tank --interval 3000 /dev/vda; bin/mmpctl import tank -d '/dev/vd*' --gate dm
    echo kept | dd of=/dev/mmp/tank/0 bs=4k conv=sync oflag=direct
    slot=$(basename $(realpath /sys/block/vda/device))
    for deed in unbind bind; do echo $slot >/sys/bus/virtio/drivers/virtio_blk/$deed; done
    until bin/mmpctl status tank | grep -q suspended; do sleep 1; done`);
  const refusal = { exitCode: 1, stderr: expect.stringContaining('If it is no copy, run mmpctl reopen tank') };
  for (const command of ['clear tank', 'online tank /dev/vdb']) {
    expect(await guest.run(`bin/mmpctl ${command}`)).toMatchObject(refusal);
  }
  await guest.sh('bin/mmpctl reopen tank; dd if=/dev/mmp/tank/0 bs=4k count=1 iflag=direct | grep -q kept');
});

testIf({ qemu: canBoot })('so is data without a WWID whose labels have stayed', async () => {
  const scope = testScope();
  const guest = await bootGuest(scope, { images: [8, 8].map((sizeMiB) => makeImage(scope, { sizeMiB })) });
  const read = 'dd if=/dev/mmp/tank/0 bs=4k count=1 iflag=direct status=none | grep -q kept';
  await guest.sh(`mkfs.ext4 -qF -L kept /dev/vdb; bin/mmpctl create tank --interval 3000 /dev/vda=/dev/vdb
    bin/mmpctl import tank -d '/dev/vd*' --gate dm; ${read}
    slot=$(basename $(realpath /sys/block/vdb/device))
    for deed in unbind bind; do echo $slot >/sys/bus/virtio/drivers/virtio_blk/$deed; done
    bin/mmpctl set comment=anything tank`);
  expect((await guest.run('bin/mmpctl status tank')).stdout).toContain('If it is no copy, run mmpctl reopen');
  expect((await guest.run(read)).exitCode).toBe(1);
  await guest.sh(`bin/mmpctl reopen tank; ${read}`);
});

import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { makeNode } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { bootGuest, canBoot } from '../support/vm.ts';

testIf({ qemu: canBoot })('a disk with two paths counts once, and is used through its multipath device', async () => {
  const scope = testScope();
  const image = makeImage(scope, { sizeMiB: 8 });
  await makeNode(scope, 'host').ok('create', 'tank', '--interval', '5000', image);
  const guest = await bootGuest(scope, { images: [image] });
  const json = async (args) => JSON.parse(await guest.sh(`bin/mmpctl ${args} --json`));

  // One SCSI disk behind two host adapters: /dev/sda and /dev/sdb have one WWID.
  await guest.sh(`
    modprobe -a sd_mod dm_multipath dm_round_robin
    modprobe scsi_debug dev_size_mb=8 add_host=2 vpd_use_hostno=0 delay=0
    until [ -b /dev/sda -a -b /dev/sdb ]; do sleep 0.1; done`);
  expect(await guest.run('bin/mmpctl create tank mirror /dev/sda /dev/sdb')).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining('it is the same device as'),
  });

  await guest.sh(`
    dmsetup create lun --uuid mpath-lun --noudevsync --table "0 16384 multipath 0 0 1 1 round-robin 0 2 1 /dev/sda 1 /dev/sdb 1"
    dmsetup mknodes`);
  const { joined } = await json('attach tank -d /dev/vda /dev/vda /dev/sdb');
  expect(joined).toMatchObject([{ path: '/dev/mapper/lun' }]);

  const { devices } = await json("import tank -d /dev/vda -d '/dev/sd[ab]' --gate dm");
  expect(devices).toMatchObject([{ path: '/dev/vda' }, { path: '/dev/mapper/lun', data: '/dev/mmp/tank/1' }]);
  await guest.sh(`
    echo offline >/sys/block/sda/device/state
    printf 'one path' | dd of=/dev/mmp/tank/1 bs=4k conv=sync oflag=direct
    dd if=/dev/sdb bs=4k skip=256 count=1 iflag=direct | grep -q 'one path'`);

  // Nothing of the holder's keeps a disk open once it has left.
  await guest.sh('bin/mmpctl offline tank /dev/sdb; dmsetup remove --noudevsync --retry lun');
});

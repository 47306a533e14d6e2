// life-cycle.md, disk-faults.md, snapshots.md, and replacing-disks.md without ZFS.
import { afterEach, expect } from 'vitest';
import { printed } from '../support/manual.ts';
import { follow } from './as-printed.ts';
import { guestTest, IMPORT, MIRROR, useExampleNode } from './example-node.ts';

const DISKS = ['tank0', 'tank1', 'tank2', 'copy0', 'copy1'];
const node = useExampleNode(DISKS);
const imported = (layout) => node().sh(`mmpctl create tank --interval 3000 ${layout}; ${IMPORT}`);
const members = async () => (await node().status()).devices.map(({ path, state }) => `${path} ${state}`);
const online = (...numbers) => numbers.map((number) => `/dev/mapper/tank${number} online`);

afterEach(() =>
  node()?.sh(`mmpctl export tank
    for disk in ${DISKS.join(' ')}; do dd if=/dev/zero of=/dev/mapper/$disk bs=4M count=8 oflag=direct; done`),
);

guestTest('a disk is attached, and properties are set', async () => {
  const { terminal, sh } = node();
  await imported('/dev/mapper/tank0');
  await follow(printed('change-attach'), terminal);
  expect(await members()).toEqual(online(0, 1));
  await follow(printed('change-properties'), terminal);
  await follow(printed('change-hosts'), terminal);
  await sh('mmpctl export tank');
  await follow(printed('change-hosts-refusal'), (script) => terminal(`export MMP_NODE_NAME=node-c\n${script}`), 1);
});

guestTest('a member that fails is marked, until it is said to be up to date', async () => {
  const a = node();
  await imported(MIRROR);
  await a.disks[1].failAll();
  await a.until(({ devices }) => devices[1].state === 'faulted');
  await follow(printed('disk-fault-status'), a.terminal);
  await a.disks[1].ok();
  await a.until(({ state, devices }) => state === 'online' && devices[1].needsResync);
  await follow(printed('disk-fault-resynced'), a.terminal);
  expect((await a.status()).devices[1].needsResync).toBeUndefined();
});

guestTest('a copy becomes a pool of its own, beside its running original', async () => {
  const a = node();
  await a.sh(`mmpctl create tank --interval 3000 ${MIRROR}
    for n in 0 1; do dd if=/dev/mapper/tank$n of=/dev/mapper/copy$n bs=4M iflag=direct oflag=direct; done; ${IMPORT}`);
  await follow(printed('copy-reguid'), a.terminal);
  const [original, copy] = [await a.status(), await a.status('clone')];
  expect([original.state, copy.state, original.guid === copy.guid]).toEqual(['online', 'online', false]);
  await a.sh('mmpctl export clone');
});

guestTest('a disk of an md mirror is replaced, and takes the data', async () => {
  const a = node();
  await imported(MIRROR);
  await a.sh(`modprobe raid1; mdadm --create /dev/md0 --run --assume-clean --level 1 --raid-devices 2 /dev/mmp/tank/{0,1}
    echo kept | dd of=/dev/md0 conv=fsync`);
  await follow(printed('replace-under-md'), a.terminal);
  expect(await members()).toEqual(online(0, 2));
  await a.sh(`until grep -qF '[UU]' /proc/mdstat; do sleep 0.5; done; mdadm /dev/md0 --fail /dev/mmp/tank/0`);
  expect(await a.sh('dd if=/dev/md0 bs=4k count=1 iflag=direct status=none | head -n 1')).toBe('kept');
  await a.sh('mdadm --stop /dev/md0');
});

guestTest('a spare stands in for a member, and stays when that is detached', async () => {
  await imported(MIRROR);
  await follow(printed('replace-by-spare'), node().terminal);
  await node().sh('mmpctl detach tank /dev/mapper/tank1');
  expect([await members(), (await node().status()).spares]).toEqual([online(0, 2), []]);
});

// The commands of docs/reservations.md, docs/shared-pools.md and docs/guides/zfs.md that need a SAN or OpenZFS.
// Each test goes on from the one before. test/san/growth.test.ts has the rest of the ZFS guide.
import { expect } from 'vitest';
import { printed, typeIn } from '../support/manual.ts';
import { wwidOf } from '../support/san/iscsi.ts';
import { keysOn, writeBlock } from '../support/san/reserved.ts';
import { createOnWholeDisks, INTERVAL_MS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import { expectAsShown } from '../support/shown-output.ts';
import { quote } from '../support/vm-machine.ts';

const LUNS = { tank0: 128, second: 128, third: 128, fourth: 128 };
const TANK0 = '/dev/mapper/tank0';
const DISKS = Object.keys(LUNS).map((lun) => `/dev/disk/by-id/wwn-0x${wwidOf(lun).slice(1)}`);
// An emulated node can stand still for seconds.
const files = { '/etc/mmp/mmp.yaml': `defaults: { heartbeat_interval: ${INTERVAL_MS}, suspend_timeout: 600 }\n` };

const bed = useBed({ luns: LUNS, nodes: 2, zfs: true, files }, ({ nodes: [a, b] }) =>
  Promise.all([a.sh('hostname node-a'), b.sh('hostname node-b')]),
);
const [onA, onB] = [0, 1].map((index) => (command) => bed().nodes[index].run(command));
const sh = (command) => bed().nodes[0].sh(command);
/** For commands that ask: they get a terminal, and a yes. */
const agreeing = (command) => onA(`echo y | SHELL=/bin/bash script -qec ${quote(command)} /dev/null`);
const zfsPaths = async () => (await sh('zpool status -P tank')).match(/\/dev\/\S+/g);
const allGated = (count) => Array(count).fill(expect.stringMatching(/^\/dev\/mmp\/tank\//));

sanTest('reservations are tested, turned on and shown', async () => {
  await sh(`mmpctl create tank --reservation off ${TANK0}`);
  await expectAsShown(printed('reservations-test'), onA);
  await sh(`mmpctl import tank -d ${TANK0}`);
  await expectAsShown(printed('reservations-on'), onA);
  await expectAsShown(printed('reservations-show'), onB);
  expect((await onB(writeBlock(TANK0))).exitCode).toBe(1);
  await sh(`mmpctl export tank; mmpctl labelclear --force ${TANK0}`);
});

sanTest('two nodes share a pool, and one evicts the other', async () => {
  await typeIn('shared-create', sh);
  expect(await sh('blkid --probe -s TYPE -o value /dev/mmp/tank/0')).toBe('gfs2');
  const [join, status] = printed('shared-join');
  await expectAsShown([join], onB);
  await bed().nodes[1].until("mmpctl status tank | grep -q 'owners: 2 of 2'", 60);
  await expectAsShown([status], onB);
  await expectAsShown(printed('shared-evict'), onA);
  expect((await onB(writeBlock(TANK0))).exitCode).toBe(1);
  await expectAsShown(printed('shared-readmit'), onA);
  expect(await sh('mmpctl get -H -o value evicted tank')).toBe('none');
  await sh(`mmpctl export tank; mmpctl labelclear --force ${TANK0}`);
  expect((await keysOn(bed().nodes[0], TANK0)).keys).toEqual([]);
});

sanTest('a ZFS pool is adopted in use, and switched over', async () => {
  const [a, b] = bed().nodes;
  await b.kill();
  await a.withoutMultipath();
  await a.until(DISKS.map((disk) => `[ -b ${disk} ]`).join(' && '));
  await sh(`${createOnWholeDisks(`mirror ${DISKS[0]} ${DISKS[1]}`)}; echo kept >/tank/file; udevadm settle`);
  await expectAsShown(printed('zfs-adopt'), agreeing);
  await sh('zpool export tank; udevadm settle');
  await expectAsShown(printed('zfs-switch-over'), onA);
  expect(await sh('cat /tank/file')).toBe('kept');
});

sanTest('a disk that is given to mmpctl first is behind the gate from the start', async () => {
  const [model, , disk] = DISKS;
  await sh(`sgdisk --replicate=${disk} ${model}; sgdisk --randomize-guids ${disk}; udevadm settle`);
  await bed().nodes[0].until(`[ -b ${disk}-part1 -a -b ${disk}-part9 ]`, 60);
  await expectAsShown(printed('zfs-attach'), (command) => onA(`disk=${disk}; ${command}`));
  await sh('zpool wait -t resilver tank');
  expect(await zfsPaths()).toEqual(allGated(3));
});

sanTest('a disk that was given to ZFS directly is brought behind the gate', async () => {
  const [a] = bed().nodes;
  const statusHas = (words) => `mmpctl clear tank; mmpctl status tank | grep -q '${words}'`;
  await sh(`zpool attach -w tank /dev/mmp/tank/0 ${DISKS[3]}; udevadm settle`);
  await a.until(statusHas('is open in the ZFS pool tank, past the gate'), 120);
  await expectAsShown(printed('zfs-back-behind-the-gate'), agreeing);
  expect(await zfsPaths()).toEqual(allGated(4));
  await a.until(statusHas('state: online'), 120);
});

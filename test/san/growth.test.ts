// The guide's way to grow an OpenZFS disk, on a node that reaches it without multipath, and one that has missed the change.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { MIB } from '../support/loop.ts';
import { typeIn } from '../support/manual.ts';
import { wwidOf } from '../support/san/iscsi.ts';
import { createOnWholeDisks, INTERVAL_MS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import { writeAt } from '../support/zfs-fixtures.ts';

const LONG = { tags: 'long' };
const bed = useBed({ luns: { small: 128, grown: 320 }, nodes: 2, zfs: true });
const [small, disk] = ['small', 'grown'].map((lun) => `/dev/disk/by-id/scsi-${wwidOf(lun)}`);

/** The guide's commands name the disk by a variable. */
const withDisk = (node) => (command) => node.sh(`disk=${disk}\n${command}`);

const IMPORT = `zpool import $(printf -- '-d %s ' /dev/mmp/tank/*p1) -o cachefile=none tank`;
const EXPORT = 'zpool export tank; mmpctl export tank';
const SIZE = 'zpool get -Hpo value size tank';

sanTest('a disk grows in use as the guide says, and a node with the old table writes nothing', LONG, async () => {
  const [n1, n2] = bed().nodes;
  const { grown } = bed().luns;
  await n1.withoutMultipath();
  // The copy has the table of a smaller disk, as a LUN has that has just grown.
  await n1.until(`[ -b ${small} -a -b ${disk} ]`);
  await n1.sh(`${createOnWholeDisks(small)}; echo kept >/tank/file; zpool export tank
    dd if=${small} of=${disk} bs=1M oflag=direct status=none; wipefs -aqf ${small}-part1 ${small}; udevadm settle
    blockdev --rereadpt ${disk}; udevadm settle
    mmpctl adopt tank -d ${disk} --interval ${INTERVAL_MS} --yes`);
  await n2.sh(`kpartx -u -p -part ${grown.device}; udevadm settle; [ -b ${grown.device}-part9 ]`);
  const oldOffset = 512 * Number(await n1.sh(`cat /sys/class/block/$(basename $(realpath ${disk}-part9))/start`));
  const oldPlace = () => readFileSync(grown.image).subarray(oldOffset, oldOffset + 8 * MIB);
  const oldLabels = oldPlace();

  await n1.sh(`mmpctl import tank -d ${disk} --gate dm --suspend-timeout 600; ${IMPORT}`);
  const status = async () => JSON.parse(await n1.sh('mmpctl status tank --json || true'));
  const { pid, guid } = await status();
  const sizeBefore = Number(await n1.sh(SIZE));
  const records = bed().records('/tank');
  const writer = n1.start(records.command(500));
  await records.untilWriting(n1);
  await typeIn('zfs-grow-partitions', withDisk(n1));
  expect((await n1.run('zpool online -e tank /dev/mmp/tank/0')).stderr).toContain('cannot relabel');
  await typeIn('zfs-grow-pool', withDisk(n1));
  await n1.until(`[ $(${SIZE}) -gt ${2 * sizeBefore} ]`, 60);
  await records.untilWriting(n1);
  await writer.kill();
  await writer.done;
  await records.check(n1);
  await n1.sh(`zfs set compression=off tank; head -c ${sizeBefore} /dev/zero >/tank/large; zpool scrub -w tank`);
  expect(await n1.sh('zpool status -x tank')).toContain('is healthy');
  expect(await status()).toMatchObject({ state: 'online', pid, guid });
  const online = 'zpool online tank /dev/mmp/tank/0';
  expect((await n1.run(`zpool set autoexpand=on tank; ${online}`)).stderr).toContain('cannot relabel');
  await n1.sh(`zpool set autoexpand=off tank; ${online}; ${EXPORT}`);

  // The worst that can lie where the other node still has partition 9 is a copy of the labels.
  const zfsData = oldPlace();
  const putAtOldPlace = (bytes) => writeAt(grown.image, oldOffset, bytes);
  putAtOldPlace(oldLabels);
  const landed = await grown.landed();
  const take = `mmpctl import tank -d ${grown.device}`;
  const { exitCode, stderr } = await n2.run(take);
  const reread = `kpartx -u -p -part ${grown.device}`;
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(`run ${reread}`)]);
  expect(await grown.landed()).toBe(landed);
  putAtOldPlace(zfsData);
  await n2.sh(`${reread}; udevadm settle; ${take}; ${IMPORT}; grep -q kept /tank/file`);
  expect(Number(await n2.sh(SIZE))).toBeGreaterThan(2 * sizeBefore);
  await n2.sh(EXPORT);
});

sanTest('the pool works without ocf-mmp after the guide has stopped guarding it', LONG, async () => {
  const [n1] = bed().nodes;
  await typeIn('zfs-stop-guarding', withDisk(n1));
  expect(await n1.sh('cat /tank/file')).toBe('kept');
});

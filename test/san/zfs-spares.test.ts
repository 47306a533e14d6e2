// Spares, cache devices and new disks of an OpenZFS pool that was given whole disks, with ZED running.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { MIB } from '../support/loop.ts';
import { wwidOf } from '../support/san/iscsi.ts';
import { createOnWholeDisks, INTERVAL_MS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LUNS = { left: 128, right: 128, spare: 128, cache: 128, extra: 128 };
const [left, right, spare, cache, extra] = Object.keys(LUNS).map((lun) => `/dev/disk/by-id/scsi-${wwidOf(lun)}`);
const DISKS = '/dev/disk/by-id';
const TAKE = `mmpctl import tank -d '${DISKS}/scsi-*-part9' --gate dm --suspend-timeout 600`;
const IMPORT = 'zpool import -d /dev/mmp/tank -o cachefile=none tank';
const RESILVERED = "! zpool status tank | grep -q 'in progress'";

describe('an adopted OpenZFS pool', { tags: 'long' }, () => {
  const bed = useBed({ luns: LUNS, zfs: true }, async ({ nodes: [n1] }) => {
    await n1.withoutMultipath();
    await n1.until([left, right, spare, cache, extra].map((disk) => `[ -b ${disk} ]`).join(' && '));
    await n1.sh('systemctl is-active zfs-zed');
  });
  const sh = (command) => bed().nodes[0].sh(command);
  const until = (condition) => bed().nodes[0].until(condition, 120);
  const status = async () => JSON.parse(await sh('mmpctl status tank --json || true'));
  const zfsPaths = async () => (await sh('zpool status -P tank')).match(/\/dev\/\S+/g);
  const adopt = async () => JSON.parse(await sh(`mmpctl adopt tank -d ${DISKS} --yes --json`));
  const monitor = () =>
    bed().nodes[0].run(`OCF_ROOT=/usr/lib/ocf OCF_RESKEY_pool=tank OCF_RESKEY_CRM_meta_interval=10000 \
      OCF_RESKEY_CRM_meta_timeout=60000 /usr/lib/ocf/resource.d/mmp/pool monitor`);

  async function expectAllGated(count) {
    expect(await zfsPaths()).toEqual(Array(count).fill(expect.stringMatching(/^\/dev\/mmp\/tank\//)));
    await until("mmpctl clear tank && mmpctl status tank | grep -q 'state: online'");
  }

  /** Waits for the alarm about `disk`, and does what it says. */
  async function followAdviceOn(disk) {
    await until(`mmpctl status tank | grep -q '${disk}-part1 is open in the ZFS pool'`);
    const { state, reason } = await status();
    const [, command] = /past the gate\. Export that, run (mmpctl .*?), and import it from \/dev\/mmp\/tank/.exec(
      reason,
    );
    expect([state, await monitor()]).toMatchObject([
      'degraded',
      { exitCode: 190, stderr: expect.stringContaining(disk.slice(DISKS.length)) },
    ]);
    await sh(`zpool export tank; ${command}${command.includes('adopt') ? ' --yes' : ''}; ${IMPORT}`);
    return command;
  }

  sanTest('has its spare and its cache behind the gate, and reserved', async () => {
    const advice = await sh(`${createOnWholeDisks(`mirror ${left} ${right} cache ${cache} spare ${spare}`)}
      head -c 4M /dev/urandom >/tank/file; zpool export tank; udevadm settle
      mmpctl adopt tank -d ${DISKS} --interval ${INTERVAL_MS} --yes; ${TAKE}`);
    await sh(`${/^ {2}(zpool import \$.*)$/m.exec(advice)[1]}; zpool export tank; ${IMPORT}`);
    expect(await zfsPaths()).toEqual([0, 1, 2, 3].map((index) => `/dev/mmp/tank/${index}p1`));
    await expectAllGated(4);
    expect((await status()).devices.map(({ reservation }) => reservation.enforced)).toEqual([true, true, true, true]);
  });

  sanTest('has ZED activate the spare, and a closed gate lets nothing reach it', async () => {
    const { luns, nodes } = bed();
    await luns.right.disk.failAll();
    await nodes[0].run('head -c 1M /dev/urandom >/tank/more; timeout 120 zpool sync tank');
    await until('zpool status tank | grep -q INUSE');
    await until(RESILVERED);
    expect(await zfsPaths()).toEqual(Array(5).fill(expect.stringMatching(/^\/dev\/mmp\/tank\//)));
    const landed = () => luns.spare.landed(MIB, 119 * MIB);
    expect(await landed()).toBeGreaterThan((4 * MIB) / 512);

    const { pid } = await status();
    await sh(`kill -STOP ${pid}`);
    await until('[ $(dmsetup info -c --noheadings -o suspended | grep -c Suspended) = 4 ]');
    const before = await landed();
    const writing = nodes[0].start('head -c 4M /dev/urandom >/tank/late; zpool sync tank');
    await sleep(15_000);
    expect(await landed()).toBe(before);
    await sh(`kill -CONT ${pid}`);
    await writing.done;
    expect(await landed()).toBeGreaterThan(before + (4 * MIB) / 512);
  });

  sanTest('follows the spare to its work and back, while ZFS has it open', async () => {
    const spareIn = async () => {
      const { devices, spares } = await status();
      return devices.find(({ guid }) => guid === spares[0].guid);
    };
    const { data } = await spareIn();
    await adopt();
    expect(await spareIn()).toMatchObject({ group: 'mirror-0', state: 'online', data });

    await bed().luns.right.disk.ok();
    await sh(`mmpctl online tank ${right}-part9; zpool online tank /dev/mmp/tank/1`);
    // ZED reopens the leg as soon as its gate opens. If that resilver ends before a zpool clear, ZFS keeps the spare.
    await until(`${RESILVERED} && zpool status tank | grep -q 'mmp/tank/1 *ONLINE'`);
    await until(`zpool detach tank ${data}; zpool clear tank; zpool status tank | grep -qw AVAIL`);
    await adopt();
    expect(await spareIn()).toMatchObject({ class: 'cache', state: 'online', data });
    await expectAllGated(4);
  });

  sanTest('names a disk that ZFS was given directly, until the advice is followed', async () => {
    await sh(`zpool attach -w tank /dev/mmp/tank/0 ${extra}`);
    expect(await followAdviceOn(extra)).toContain('adopt');
    await expectAllGated(5);
  });

  sanTest('of the first release says that its spare is past the gate, and gains the gate in place', async () => {
    // That release only listed the spare, and had no second name for a whole disk.
    const beside = (disk) => `${disk}-part9=${disk}-part1`;
    await sh(`zpool destroy tank; mmpctl destroy tank --force; udevadm settle
      for disk in ${cache} ${extra}; do zpool labelclear -f $disk-part1; done
      ${createOnWholeDisks(`mirror ${left} ${right} spare ${spare}`)}; zpool export tank; udevadm settle
      mmpctl create tank --force --interval ${INTERVAL_MS} mirror ${beside(left)} ${beside(right)} spare ${beside(spare)}
      ${TAKE}; zpool import -d /dev/mmp/tank/0 -d /dev/mmp/tank/1 -o cachefile=none tank`);
    await until(`mmpctl status tank | grep -q '${spare}-part1 is open in the ZFS pool.* adopt'`);
    expect((await adopt()).devices.at(-1)).toMatchObject({ class: 'spare', action: 'hold' });
    await until("mmpctl status tank | grep -q 'Export that, run mmpctl clear'");
    expect(await followAdviceOn(spare)).toBe('mmpctl clear tank');
    await expectAllGated(3);

    // Given the folder, ZFS has picked either name of each disk, and only one lets it find the disk again.
    await sh(`zpool export tank; zpool import $(printf -- '-d %s ' /dev/mmp/tank/*p1) -o cachefile=none tank
      zpool export tank; ${IMPORT}`);
    await sh('zpool offline -f tank /dev/mmp/tank/1');
    await until('zpool status tank | grep -q INUSE');
  });
});

// What replacing-disks.md and life-cycle.md type for OpenZFS, which only the SAN bed has.
import { expect } from 'vitest';
import { printed } from '../support/manual.ts';
import { wwidOf } from '../support/san/iscsi.ts';
import { createOnWholeDisks, INTERVAL_MS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';
import { follow } from './as-printed.ts';

const LUNS = { tank0: 128, tank1: 128, tank2: 128, good: 128, dead: 128, fresh: 160 };
const bed = useBed({ luns: LUNS, zfs: true });
const sh = (script) => bed().nodes[0].sh(script);
const terminal = (script) => bed().nodes[0].run(`set -e\n${script}`);
const status = async () => JSON.parse(await sh('mmpctl status tank --json'));
const IMPORT = "mmpctl import tank -d '/dev/mapper/tank?' --suspend-timeout 600";
const ZPOOL_IMPORT = 'zpool import -d /dev/mmp/tank -o cachefile=none tank';
const FILL = 'head -c 2M /dev/urandom >/run/file; cp /run/file /tank; zpool sync tank';

/** The pool is on the first disk and the new one, and the new one alone has the data. */
async function expectReplaced(paths) {
  expect(await status()).toMatchObject({ state: 'online', devices: paths.map((path) => ({ path })) });
  await sh('zpool export tank; zpool import -d /dev/mmp/tank -o cachefile=none tank');
  expect(await sh('zpool status -x tank')).toContain('is healthy');
  await sh('zpool offline -t tank /dev/mmp/tank/0; cmp /run/file /tank/file; zpool online tank /dev/mmp/tank/0');
}

sanTest('a disk is replaced under a ZFS pool that was created behind the gate', async () => {
  await sh(`mmpctl create tank --interval ${INTERVAL_MS} mirror /dev/mapper/tank{0,1}; ${IMPORT}
    zpool create -o cachefile=none tank mirror /dev/mmp/tank/{0,1}; ${FILL}`);
  await follow(printed('replace-under-zfs'), terminal);
  await expectReplaced(['/dev/mapper/tank0', '/dev/mapper/tank2']);
});

sanTest('the script scrubs after an owner that did not export', async () => {
  const lastUnclean = () => sh('mmpctl get -H -o value last_unclean tank');
  await sh(`zpool export tank; kill -KILL ${(await status()).pid}; mmpctl export tank; ${IMPORT}; ${ZPOOL_IMPORT}`);
  expect(await lastUnclean()).toBe('n1');
  await follow(printed('change-scrub-after-crash'), terminal);
  expect([await lastUnclean(), await sh('zpool status tank')]).toEqual([
    'none',
    expect.stringContaining('scrub repaired'),
  ]);
  await sh('zpool destroy tank; udevadm settle; mmpctl destroy tank');
});

sanTest('a dead disk of an adopted ZFS pool is replaced by a larger one', async () => {
  const [node] = bed().nodes;
  const disks = ['good', 'dead', 'fresh'].map((lun) => `/dev/disk/by-id/scsi-${wwidOf(lun)}`);
  const names = [1, 2, 3].map((number) => `/dev/disk/by-id/wwn-0x500${number}`);
  await node.withoutMultipath();
  await node.until(disks.map((disk) => `[ -b ${disk} ]`).join(' && '));
  const links = disks.map((disk, at) => `for part in '' -part1 -part9; do ln -s ${disk}$part ${names[at]}$part; done`);
  const advice = await sh(`${links.join('\n')}
    ${createOnWholeDisks(`mirror ${disks[0]} ${disks[1]}`)}; ${FILL}; zpool export tank; udevadm settle
    mmpctl adopt tank -d ${names[0]} -d ${names[1]} --interval ${INTERVAL_MS} --yes
    mmpctl import tank -d '/dev/disk/by-id/wwn-0x500?-part9' --suspend-timeout 600`);
  await sh(/^ {2}(zpool import \$.*)$/m.exec(advice)[1]);
  await bed().luns.dead.disk.failAll();
  await node.until('mmpctl status tank | grep -q "is faulted"', 180);

  await follow(printed('replace-adopted-partition'), terminal);
  await follow(printed('replace-adopted'), terminal);
  await expectReplaced([`${names[0]}-part9`, `${names[2]}-part9`]);
});

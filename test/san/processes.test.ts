// The dm gate on one whole machine, when our own processes, files and names are taken away.
import { expect } from 'vitest';
import { IMPORT, useLonePool } from '../support/san/lone-pool.ts';
import { sanTest } from '../support/san/suite.ts';

// Each test gets the pool from the one before it. After a crash the import has to wait, so some tests do two things.
const { bed, sh, run, until, agent, onDisk, status, importing, untilFailing, killTogether, expectWrites, exported } =
  useLonePool();

const killBoth = ({ pid, helperPid }) => killTogether([pid, helperPid]);
const withoutStopHook = ({ helperPid }) => sh(`systemctl stop mmp-gate-tank-${helperPid}.service`);

sanTest(
  "a pool outlives its caller's unit, and systemd closes the gate when holder and helper die together",
  async () => {
    await sh(`systemd-run --unit caller sh -c '${IMPORT} && touch /run/imported; sleep 1000'`);
    await until('[ -e /run/imported ]');
    await sh('systemctl kill --signal KILL caller');
    const before = await status();
    expect(before).toMatchObject({ state: 'online', gate: { kind: 'dm', position: 'open' } });
    const { pid, helperPid } = before;
    expect((await sh(`cd /proc; cat {${pid},${helperPid}}/{cgroup,oom_score_adj}`)).split('\n')).toEqual([
      `0::/system.slice/mmp-holder-tank-${pid}.scope`,
      '-1000',
      `0::/system.slice/mmp-helper-tank-${helperPid}.scope`,
      '-1000',
    ]);
    await expectWrites(true);

    await killBoth(before);
    await untilFailing();
    await expectWrites(false);
    expect(await status()).toMatchObject({ state: 'died', gate: { kind: 'dm', position: 'failing-writes' } });
    await exported();
  },
);

sanTest('a renamed gate closes, and no SCSI command passes it then', async () => {
  await importing();
  const scsiWrite = 'sg_write_same --10 --lba 2120 --num 8 --in /dev/urandom --xferlen 512 /dev/mmp/tank/0';
  // With reservations no SCSI command passes even an open gate.
  await sh('mmpctl set reservation=off tank; mmpctl export tank');
  const { pid } = await importing();
  const before = await onDisk();
  await sh(scsiWrite);
  const written = await onDisk();
  expect(written).not.toBe(before);

  await sh(`dmsetup rename mmp-tank-0 renamed; systemctl kill --signal KILL mmp-holder-tank-${pid}.scope`);
  await untilFailing('renamed');
  await expectWrites(false);
  expect((await run(scsiWrite)).exitCode).not.toBe(0);
  expect(await onDisk()).toBe(written);
  await exported();
});

sanTest('status tells of a mapping that somebody has suspended or removed', async () => {
  await importing();
  await sh('mmpctl set reservation=on tank');
  const degraded = (words) => ({ state: 'degraded', reason: expect.stringContaining(words) });
  await sh('udevadm settle; dmsetup suspend mmp-tank-0');
  expect(await status()).toMatchObject(degraded('its mapping is suspended'));
  await sh('dmsetup resume mmp-tank-0');
  expect(await status()).toMatchObject({ state: 'online' });
  await sh('udevadm settle; dmsetup remove --retry mmp-tank-0');
  expect(await status()).toMatchObject(degraded('its mapping has been removed'));
  await exported();
});

sanTest('without the run folder, the processes and the stop hook, the kernel still tells the truth', async () => {
  const first = await importing();
  await sh('rm -r /run/mmp /dev/mmp');
  expect(await agent('monitor')).toBe(0);
  await until('[ -b /dev/mmp/tank/0 -a -e /run/mmp/tank/gate/0.json ]');
  await expectWrites(true);

  await withoutStopHook(first);
  await killBoth(first);
  await sh('rm -r /run/mmp /dev/mapper/control');
  expect(await status()).toMatchObject({ state: 'died', gate: { position: 'open' } });
  expect(await agent('monitor')).toBe(1);
  expect(await status()).toMatchObject({ state: 'died', gate: { position: 'holding' } });
  // A resume by hand does not open it either.
  await sh('dmsetup resume mmp-tank-0');
  await expectWrites(false);
  await exported();
  expect(await agent('monitor')).toBe(7);
});

sanTest(
  'the name of a gate is free for the next import while the last one is still open',
  { tags: ['long'] },
  async () => {
    const { helperPid } = await importing();
    const user = bed().nodes[0].start('exec sleep 1000 </dev/mmp/tank/0');
    await until('[ $(dmsetup info -c --noheadings -o open mmp-tank-0) = 1 ]');
    await sh(`systemctl kill --signal KILL mmp-helper-tank-${helperPid}.scope`);
    await untilFailing();
    await expectWrites(false);
    expect(await agent('stop')).toBe(0);
    expect(await agent('monitor')).toBe(7);

    await importing();
    expect(await sh('udevadm settle; readlink -f /dev/mmp/tank/0 /dev/mapper/mmp-tank-0 | uniq | wc -l')).toBe('1');
    await expectWrites(true);
    await user.kill();
    await exported();
  },
);

sanTest(
  'the stop hook applies the failmode while a thread of the dead helper hangs on a disk',
  { tags: ['long'] },
  async () => {
    const [node] = bed().nodes;
    const held = await importing();
    await node.queueIfNoPath(true);
    await node.cutPaths();
    await until(`grep -q ') D ' /proc/${held.helperPid}/task/*/stat && dmsetup info mmp-tank-0 | grep -q SUSPENDED`);
    await killBoth(held);
    await untilFailing();
    await node.restorePaths();
    await expectWrites(false);
    await node.queueIfNoPath(false);
    await exported();
  },
);

sanTest('a shutdown exports the pool before it logs out of the storage', { tags: ['long'] }, async () => {
  await importing();
  await sh('mkfs.ext4 -q /dev/mmp/tank/0; mount -o _netdev /dev/mmp/tank/0 /mnt; echo kept >/mnt/kept');
  await bed().nodes[0].reboot();
  expect(await importing()).toMatchObject({ unclean: false });
  expect(await sh('e2fsck -fn /dev/mmp/tank/0 >&2; mount /dev/mmp/tank/0 /mnt; cat /mnt/kept; umount /mnt')).toBe(
    'kept',
  );
  await exported();
});

sanTest('failmode panic applies when holder and helper die together', { tags: ['long'] }, async () => {
  const [node] = bed().nodes;
  const { pid, helperPid } = await importing('--failmode panic');
  await run(`kill -STOP ${pid} ${helperPid}; kill -KILL ${pid} ${helperPid}`);
  expect(await node.ended).toBe('panic');
  expect(node.console()).toContain('mmp: panic for pool tank: its holder and its helper died');
});

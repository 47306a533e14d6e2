// A paused owner, a fence agent that lies, and ext4 and an OpenZFS mirror under Pacemaker. And the same pause on NVMe.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { INTERVAL_MS, keysOn, landedDuring, ReservedPool, writeBlock } from '../support/san/reserved.ts';
import { folderOf, groupOf, makeCommand, STACKS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

describe('under Pacemaker', { tags: 'long' }, () => {
  const stacks = STACKS.filter(({ name }) => name === 'ext4' || name === 'zfs');
  const luns: Record<string, number> = Object.assign({}, ...stacks.map((stack) => stack.luns));
  const bed = useBed({ nodes: 2, pacemaker: true, zfs: true, luns });

  sanTest('the file systems move off a paused node that was not fenced, and stay whole when it wakes', async () => {
    const { nodes, cluster, fencer } = bed();
    const [n1, n2] = nodes;
    const records = stacks.map((stack) => bed().records(folderOf(stack)));
    await Promise.all(stacks.map((stack, index) => nodes[index].sh(makeCommand(stack))));
    await n1.sh(`crm_attribute --type op_defaults --name timeout --update 300s
      crm_attribute --type rsc_defaults --name resource-stickiness --update 100
      crm_attribute --node n2 --name standby --update on`);
    await cluster.add('resources', ...stacks.map((stack, index) => groupOf(stack, records[index])));
    await Promise.all(records.map((each) => each.untilWriting(n1)));
    await n1.sh('crm_attribute --node n2 --name standby --update off');
    const load = (folder) =>
      `while :; do dd if=/dev/urandom of=${folder}/load bs=256k count=48 conv=fsync,notrunc; done`;
    for (const stack of stacks) n1.start(`${load(folderOf(stack))} 2>/dev/null`);
    for (const lun of Object.values(bed().luns)) {
      const before = await lun.landed();
      await expect.poll(() => lun.landed(), { timeout: 300_000 }).toBeGreaterThan(before + 16_384);
    }

    fencer.lie();
    await n1.pause();
    n1.lan.isCut = true;
    await Promise.all(records.map((each) => each.untilWriting(n2)));
    expect(fencer.history).toContainEqual({ by: 'n2', target: 'n1', lied: true });
    const sectors = await landedDuring(bed(), n1, async () => {
      await n1.resume();
      // The mirror's failmode.
      expect(await n1.ended).toBe('panic');
    });
    expect(sectors).toBe(0);

    for (const each of records) await each.untilWriting(n2).then(() => each.check(n2));
    const users = stacks.map(({ resources }) => Object.keys(resources)[0]);
    for (const id of users) await n2.sh(`crm_resource --resource ${id} --meta -p target-role -v Stopped`);
    await cluster.waitFor('only the pools run', (status) =>
      users.every((id) => status.instances(id)[0].active === 'false'),
    );
    for (const { name, check } of stacks) {
      expect(await n2.run(`set -e; ${check}`), name).toMatchObject({ exitCode: 0 });
      const status = JSON.parse(await n2.sh(`mmpctl status ${name} --json`));
      expect(status).toMatchObject({ state: 'online', reservation: { enforced: true } });
    }
  });
});

describe('an OpenZFS pool that is adopted', { tags: 'long' }, () => {
  const bed = useBed({ zfs: true, luns: { a: 128 } });

  sanTest('has its whole LUN reserved through its partitions, until adopt turns that off', async () => {
    const [n1] = bed().nodes;
    const { device } = bed().luns.a;
    const pool = new ReservedPool('tank', [bed().luns.a], [`${device}-part9`]);
    // ZFS partitions no multipath map by itself.
    await n1.sh(`sgdisk --new 1:1M:+110M --new 9:0:+8M ${device}; kpartx -a -p -part ${device}; udevadm settle
      zpool create -o cachefile=none tank ${device}-part1; zpool export tank; udevadm settle`);
    const adopt = async (flags) => JSON.parse(await n1.sh(`mmpctl adopt tank -d ${device} ${flags} --yes --json`));
    const advice = await n1.sh(`mmpctl adopt tank -d ${device} --interval ${INTERVAL_MS} --yes`);
    expect(advice).toContain('Reservations will be on');
    const [, importing] = /^ {2}(mmpctl import tank -d \/dev\/disk\/by-id\/dm-uuid-part9-mpath-\w+)$/m.exec(advice);
    await n1.sh(`${importing}; mmpctl export tank; mmpctl import tank -d ${device}; mmpctl export tank`);
    const key = await pool.import(n1);
    await n1.sh('zpool import -d /dev/mmp/tank -o cachefile=none tank; echo kept >/tank/file; zpool export tank');
    expect(await keysOn(n1, device)).toEqual({ keys: [key, key], holder: key });
    expect(await adopt('--reservation off')).toMatchObject({ reservation: 'off' });
    expect(await keysOn(n1, device)).toEqual({ keys: [], holder: undefined });
  });
});

describe('on an NVMe namespace', { tags: 'long' }, () => {
  const SIZE_MIB = 32;
  // This target aborts a write by waiting for it. One that the pause has cut in two ends only with its connection.
  const bed = useBed({ nodes: 2, transport: 'nvme', keepAliveSeconds: 24, luns: { a: SIZE_MIB } });

  sanTest('an owner that is paused under full load lands nothing after the takeover', async () => {
    const { nodes, luns } = bed();
    const [n1, n2] = nodes;
    const pool = new ReservedPool('tank', [luns.a]);
    await pool.create(n1);
    await pool.import(n1);
    expect((await n2.run(writeBlock(luns.a.device))).stderr).toContain('Invalid exchange');
    const writers = pool.flood(n1);
    await pool.untilWritten(SIZE_MIB);
    await n1.pause();
    await pool.import(n2);
    const before = await pool.dataLanded(SIZE_MIB);
    await n1.resume();
    expect((await pool.until(n1, ({ state }) => state === 'faulted')).lateWrites).toBeUndefined();
    await sleep(2000);
    expect(await pool.dataLanded(SIZE_MIB)).toBe(before);
    expect(await pool.status(n2)).toMatchObject({ state: 'online', suspensions: 0, reservation: { enforced: true } });
    await writers.kill();
    await writers.done;
    await pool.export(n1);
    await pool.export(n2);
    await n1.sh(writeBlock(luns.a.device));
    expect(await pool.dataLanded(SIZE_MIB)).toBe(before + 8);
  });
});

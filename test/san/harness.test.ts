// Each ability of the test bed proves itself, with no pool involved.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { eventually } from '../support/node.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const SECTORS = 64;
const write = (device: string): string =>
  `dd if=/dev/urandom of=${device} bs=${SECTORS * 512} count=1 oflag=direct status=none`;

describe('one node', { tags: 'long' }, () => {
  const bed = useBed({ luns: { a: 32, b: 32 } });
  const parts = () => ({ ...bed().luns, n1: bed().nodes[0]!, target: bed().target });

  sanTest('runs systemd and the installed package, and no cluster', async () => {
    const { n1 } = parts();
    expect(await n1.sh('systemctl --failed --no-legend')).toBe('');
    expect(await n1.sh('dpkg-query --search $(command -v mmpctl)')).toBe('ocf-mmp: /usr/bin/mmpctl');
    expect(await n1.run('systemctl is-active pacemaker')).toMatchObject({ exitCode: 3, stdout: 'inactive\n' });
  });

  sanTest('each LUN comes from the SCSI target over two paths', async () => {
    const { n1, a, b } = parts();
    for (const { device } of [a, b]) {
      const disks = await n1.sh(`lsblk --inverse --list --noheadings --output TRAN,VENDOR ${device}`);
      expect(disks.match(/iscsi +LIO-ORG/g)).toHaveLength(2);
    }
  });

  sanTest('the sectors that land are counted for each LUN', async () => {
    const { n1, a, b } = parts();
    await n1.sh(`${write(a.device)} seek=1`);
    expect([await a.landed(), await a.landed(0, SECTORS * 512), await b.landed()]).toEqual([SECTORS, 0, 0]);
    expect([await a.landedFrom(n1), await b.landedFrom(n1)]).toEqual([SECTORS, 0]);
  });

  sanTest('writes go on over either path alone', async () => {
    const { n1, a } = parts();
    for (const path of [0, 1] as const) {
      await n1.cutPaths([path]);
      const before = await a.landed();
      await n1.sh(write(a.device));
      expect(await a.landed()).toBe(before + SECTORS);
      expect(await n1.sh('dmsetup status a')).toMatch(/:\d+ F /);
      await n1.restorePaths([path]);
    }
  });

  sanTest('with no path a write fails, or with queue_if_no_path lands when one returns', async () => {
    const { n1, a } = parts();
    await n1.cutPaths();
    const before = await a.landed();
    expect((await n1.run(write(a.device))).stderr).toContain('Input/output error');
    await n1.restorePaths();
    await n1.queueIfNoPath(true);
    await n1.cutPaths();
    const queued = n1.run(write(a.device));
    expect(await Promise.race([queued, sleep(5000, 'queued')])).toBe('queued');
    expect(await a.landed()).toBe(before);
    await n1.restorePaths();
    expect((await queued).exitCode).toBe(0);
    expect(await a.landed()).toBe(before + SECTORS);
  });

  sanTest('a stalled target holds a write that it has accepted', async () => {
    const { n1, b, target } = parts();
    await target.stall();
    const held = n1.run(write(b.device));
    await eventually(async () => (await b.disk.waiting()) > 0);
    expect(await Promise.race([held, sleep(2000, 'held')])).toBe('held');
    expect(await b.landed()).toBe(0);
    await target.unstall();
    expect((await held).exitCode).toBe(0);
    expect(await b.landed()).toBe(SECTORS);
  });

  sanTest('a paused node writes nothing, and goes on when resumed', async () => {
    const { n1, b } = parts();
    const records = bed().records('/mnt');
    await n1.sh(`mkfs.ext4 -q ${b.device}; mount ${b.device} /mnt`);
    const writer = n1.start(records.command(0));
    await records.untilWriting(n1);
    await n1.pause();
    // What had left the node before the pause still arrives.
    await sleep(3000);
    const counts = async () => [await b.landed(), records.acknowledged()];
    const before = await counts();
    await sleep(2000);
    expect(await counts()).toEqual(before);
    await n1.resume();
    await records.untilWriting(n1);
    await writer.kill();
    await writer.done;
    await n1.sh('umount /mnt');
  });

  sanTest('acknowledged records outlast a panic, and the loss of one is noticed', async () => {
    const { n1, b } = parts();
    const records = bed().records('/mnt');
    await n1.sh(`mkfs.ext4 -qF ${b.device}; mount ${b.device} /mnt`);
    n1.start(records.command(0));
    await records.untilWriting(n1);
    await n1.run('echo c >/proc/sysrq-trigger');
    expect(await n1.ended).toBe('panic');
    expect(n1.console()).toContain('sysrq triggered crash');
    await n1.boot();
    await n1.sh(`mount ${b.device} /mnt`);
    expect(await records.check(n1)).toBe(records.acknowledged());
    await n1.sh('dd if=/dev/zero of=$(echo /mnt/records-*) bs=512 seek=1 count=1 conv=notrunc,fsync status=none');
    await expect(records.check(n1)).rejects.toThrow('has lost record 1,');
    await n1.sh('rm /mnt/records-*');
    await expect(records.check(n1)).rejects.toThrow('has lost record 0,');
  });

  sanTest('a reboot is orderly, and keeps the root file system', async () => {
    const { n1 } = parts();
    const bootId = await n1.sh('tee /root/boot-id </proc/sys/kernel/random/boot_id');
    await n1.reboot();
    expect(await n1.sh('cat /root/boot-id')).toBe(bootId);
    expect(await n1.sh('cat /proc/sys/kernel/random/boot_id')).not.toBe(bootId);
  });
});

describe('two nodes under Pacemaker', { tags: 'long' }, () => {
  const bed = useBed({ luns: { a: 32 }, nodes: 2, pacemaker: true });
  const parts = () => ({ ...bed(), a: bed().luns.a, n1: bed().nodes[0]!, n2: bed().nodes[1]! });

  sanTest('have Pacemaker 3', async () => {
    const { n1 } = parts();
    expect(await n1.sh('pacemakerd --version')).toMatch(/^Pacemaker 3\./);
  });

  sanTest('share a LUN, whose sectors are counted for each node', async () => {
    const { n1, n2, a } = parts();
    await n1.sh(write(a.device));
    await n2.sh(`${write(a.device)}; echo shared | dd of=${a.device} bs=512 conv=sync oflag=direct status=none`);
    expect([await a.landedFrom(n1), await a.landedFrom(n2)]).toEqual([SECTORS, SECTORS + 1]);
    expect(await n1.sh(`dd if=${a.device} bs=512 count=1 iflag=direct status=none | head -n 1`)).toBe('shared');
    expect(readFileSync(a.image, 'latin1')).toMatch(/^shared\n/);
  });

  sanTest('the fence agent ends a node, which joins again when it is booted', async () => {
    const { n1, n2, fencer, cluster } = parts();
    await n1.sh('stonith_admin --reboot n2');
    expect(await n2.ended).toBe('killed');
    expect(fencer.history).toEqual([{ by: 'n1', target: 'n2', lied: false }]);
    await bed().boot();
    expect((await cluster.status()).online).toEqual(['n1', 'n2']);
  });

  sanTest('a fence agent that lies leaves both halves of a split cluster running', async () => {
    const { n1, n2, fencer, cluster } = parts();
    fencer.lie();
    n2.lan.isCut = true;
    for (const on of [n1, n2]) {
      const isAlone = () => fencer.history.some(({ by, lied }) => by === on.name && lied);
      await cluster.waitFor(`${on.name} is alone`, ({ online }) => isAlone() && String(online) === on.name, { on });
    }
    expect([await n1.sh('uname -n'), await n2.sh('uname -n')]).toEqual(['n1', 'n2']);
  });
});

describe('a node with OpenZFS', { tags: 'long' }, () => {
  const bed = useBed({ luns: { a: 128 }, zfs: true });

  sanTest('has it in the kernel, with its daemon', async () => {
    const n1 = bed().nodes[0]!;
    expect(await n1.sh('zfs version; systemctl is-active zfs-zed')).toMatch(/zfs-kmod-2\..*\nactive$/);
    expect(await n1.sh('zpool create tank /dev/mapper/a; zpool list -H -o health tank')).toBe('ONLINE');
  });
});

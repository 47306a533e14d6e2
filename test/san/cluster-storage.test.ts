// GFS2 and clustered md on shared pools, under Pacemaker with fence_mmp as its only fencing.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { CLUSTER_NAME, primitive } from '../support/cluster/config.ts';
import type { SanNode } from '../support/san/node.ts';
import { group } from '../support/san/pacemaker.ts';
import type { Records } from '../support/san/records.ts';
import { landedDuring } from '../support/san/reserved.ts';
import { INTERVAL_MS } from '../support/san/stacks.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const FOLDER = '/srv/gfs';
const MONITOR = { name: 'monitor', interval: '120s' };
/** Debian 13's dlm_stonith loads the fencing library of Pacemaker 2, and without it never learns that a node is fenced. */
const MEND_DLM = 'cd /usr/lib/*-linux-gnu; [ -e libstonithd.so.26 ] || ln -s libstonithd.so.56 libstonithd.so.26; sync';
let records: Records;

const clone = (id: string, inner: string): string =>
  `<clone id="${id}">${inner}<meta_attributes id="${id}-meta"><nvpair id="${id}-interleave" name="interleave" value="true"/></meta_attributes></clone>`;

const bed = useBed(
  {
    nodes: 2,
    pacemaker: true,
    luns: { gfs: 160, left: 48, right: 48, extra: 48 },
    properties: { 'stonith-action': 'off' },
  },
  async (bed) => {
    const { nodes, cluster, luns } = bed;
    const where = { pool: 'gfs', devices: luns.gfs.device };
    await Promise.all(nodes.map((node) => node.sh(MEND_DLM)));
    await nodes[0].sh(`mmpctl create gfs --owners 2 --interval ${INTERVAL_MS} ${luns.gfs.device}
      mmpctl run gfs --exclusive -d ${luns.gfs.device} -- \\
        mkfs.gfs2 -qOK -p lock_dlm -t ${CLUSTER_NAME}:gfs -j 2 -J 8 -r 32 /dev/mmp/gfs/0
      crm_attribute --type op_defaults --name timeout --update 300s
      cibadmin --delete --xml-text '<primitive id="fence"/>'`);
    records = bed.records(FOLDER);
    const fencing = { ...where, pcmk_host_list: 'n1 n2', pcmk_monitor_timeout: '120s' };
    const onFail = { 'on-fail': 'fence' };
    await cluster.add(
      'resources',
      primitive('fence', 'stonith:fence_mmp', { params: fencing, meta: { provides: 'unfencing' } }),
      clone(
        'storage',
        group(
          'stack',
          primitive('dlm', 'ocf:pacemaker:controld', { ops: [{ ...MONITOR, ...onFail }] }),
          primitive('pool', 'ocf:mmp:pool', {
            params: { ...where, gate: 'dm', failmode: 'panic', suspend_timeout: '300s' },
            ops: [MONITOR, { name: 'asyncmon' }].map((op) => ({ ...op, ...onFail })),
          }),
          primitive('fs', 'ocf:heartbeat:Filesystem', {
            params: { device: '/dev/mmp/gfs/0', directory: FOLDER, fstype: 'gfs2', options: 'noatime' },
          }),
          records.resource('writer', 1500),
        ),
      ),
    );
    await Promise.all(nodes.map((node) => records.untilWriting(node)));
  },
);

const statusOn = async (node: SanNode, pool = 'gfs') => JSON.parse(await node.sh(`mmpctl status ${pool} --json`));

/** The survivor has every record, and the file system is whole. Then both nodes run again. */
async function expectWhole(survivor: SanNode, loser: SanNode): Promise<void> {
  const { cluster, luns } = bed();
  await records.untilWriting(survivor);
  await records.check(survivor);
  expect(await statusOn(survivor)).toMatchObject({
    state: 'online',
    suspensions: 0,
    evicted: [{ node: loser.name }],
    sharing: { unclean: expect.arrayContaining([expect.objectContaining({ node: loser.name })]) },
  });
  await survivor.sh(`fuser -km ${FOLDER} || true; crm_resource --resource storage --meta -p target-role -v Stopped`);
  await survivor.until('[ ! -e /dev/mmp/gfs/0 ] && ! pgrep -x dlm_controld', 600);
  const check = await survivor.run(`mmpctl run gfs --exclusive -d ${luns.gfs.device} -- fsck.gfs2 -n /dev/mmp/gfs/0`);
  expect(check, check.stdout).toMatchObject({ exitCode: 0 });
  await cluster.anyNode.sh('crm_resource --resource storage --meta -d target-role');
}

sanTest('a clustered RAID1 runs on a shared pool, which takes no disk that one owner cannot see', LONG, async () => {
  const { nodes, luns } = bed();
  const [n1, n2] = nodes;
  const legs = '/dev/mmp/md/0 /dev/mmp/md/1';
  await n1.sh(`mmpctl create md --owners 2 --interval ${INTERVAL_MS} mirror ${luns.left.device} ${luns.right.device}`);
  for (const node of nodes) await node.sh(`mmpctl import md --gate dm -d ${luns.left.device} -d ${luns.right.device}`);
  await n1.sh(
    `mdadm --create /dev/md0 --run --level 1 --raid-devices 2 --bitmap clustered --nodes 2 --assume-clean ${legs}`,
  );
  await n2.sh(`mdadm --assemble /dev/md0 ${legs}`);
  const block = (at: number) => `bs=4k count=1 seek=${at} conv=sync oflag=direct status=none`;
  for (const [at, node] of nodes.entries()) await node.sh(`echo from-${node.name} | dd of=/dev/md0 ${block(at)}`);
  for (const node of nodes) {
    const text = await node.sh('dd if=/dev/md0 bs=4k count=2 iflag=direct status=none | tr -d "\\0"');
    expect([text, await node.sh('cat /proc/mdstat')]).toEqual(['from-n1\nfrom-n2', expect.stringContaining('[UU]')]);
  }

  const paths = await Promise.all([0, 1].map((path) => n2.pathDevice(luns.extra, path)));
  await n2.sh(
    `multipath -f extra; for path in ${paths.join(' ')}; do echo 1 >/sys/block/\${path##*/}/device/delete; done`,
  );
  const attach = `mmpctl attach md ${luns.left.device} ${luns.extra.device}`;
  expect(await n1.run(attach)).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('n2 cannot use /dev/mapper/extra'),
  });
  expect((await statusOn(n2, 'md')).devices).toHaveLength(2);

  await n2.sh('iscsiadm --mode session --rescan');
  await n2.until(`multipath >/dev/null; [ -b ${luns.extra.device} ]`);
  await n1.sh(attach);
  for (const node of nodes) {
    await node.until('[ -b /dev/mmp/md/2 ]');
    expect(await statusOn(node, 'md')).toMatchObject({ state: 'online', suspensions: 0 });
  }
  for (const node of [n2, n1]) await node.sh('mdadm --stop /dev/md0; udevadm settle; mmpctl export md');
});

sanTest('GFS2 goes on without a node that is paused, which lands nothing when it wakes', LONG, async () => {
  const { nodes, luns } = bed();
  const [n1, n2] = nodes;
  n1.start(`while :; do dd if=/dev/urandom of=${FOLDER}/load bs=256k count=32 conv=fsync,notrunc; done 2>/dev/null`);
  await expect.poll(() => luns.gfs.landedFrom(n1), { timeout: 300_000, interval: 2000 }).toBeGreaterThan(120_000);
  // A mount logs the same words as a recovery.
  await n2.sh('dmesg --clear');
  await n1.pause();
  n1.lan.isCut = true;
  await n2.until('dmesg | grep -q "gfs2.*jid=.: Done"', 600);
  await records.untilWriting(n2);
  const sectors = await landedDuring(bed(), n1, async () => {
    await n1.resume();
    expect(await n1.ended).toBe('panic');
  });
  expect(sectors).toBe(0);
  await expectWhole(n2, n1);

  // Pacemaker unfences it when it returns.
  n1.lan.isCut = false;
  await bed().boot();
  await Promise.all(nodes.map((node) => records.untilWriting(node)));
  expect((await statusOn(n1)).evicted).toBeUndefined();
});

sanTest('a cut network leaves exactly one writer', LONG, async () => {
  const { nodes } = bed();
  nodes[0].lan.isCut = true;
  const loser = await Promise.race(nodes.map((node) => node.ended.then(() => node)));
  const survivor = nodes.find((node) => node !== loser)!;
  expect(await loser.ended).toBe('panic');
  await records.untilWriting(survivor);
  await sleep(4 * INTERVAL_MS);
  expect(survivor.isRunning).toBe(true);
  await expectWhole(survivor, loser);
});

// crm-examples/zfs.xml with real ZFS. Nodes that share a kernel can neither panic nor count on device-mapper, so the
// gate and the failmode are left at their defaults. test/vm/guides.test.ts runs the example as it is.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { tool } from '../support/loop.ts';
import { START_ZFS } from '../support/zfs-host.ts';

const bed = useCluster({ disks: { a: 96, b: 96 } });

/** Gives a node its ZFS daemon, and names for the disks' partitions as udev would. */
const PREPARE = `mount -t tmpfs tank /mnt; mkdir /run/by-id
  for disk in a b; do
    loop=$(losetup --find --show --partscan --direct-io=on /run/disks/$disk)
    [ -e \${loop}p9 ] || partx --add $loop
    for number in 1 9; do ln -s \${loop}p$number /run/by-id/wwn-$disk-part$number; done
  done
  ${START_ZFS}`;
const WRITE = (name) =>
  `head -c 3M /dev/urandom >/mnt/tank/${name}; sync /mnt/tank/${name}; sha256sum /mnt/tank/${name}`;

clusterTest('a ZFS pool with files fails over behind the guard, and a scrub is clean', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  for (const image of Object.values(cluster.images)) {
    tool(
      'sfdisk',
      ['-q', '--no-reread', '--no-tell-kernel', image],
      `label: gpt\n${image}1: size=80MiB\n${image}9: size=8MiB`,
    );
  }
  await Promise.all(cluster.nodes.map((node) => node.sh(PREPARE)));
  await n1.sh('zpool create -m /mnt/tank tank mirror /run/by-id/*-part1');
  const sums = [(await n1.sh(WRITE('before'))).stdout];
  await n1.sh(`zpool export tank; mmpctl adopt tank -d '/run/by-id/*-part1' --yes`);

  const example = readFileSync(packageFile('crm-examples/zfs.xml'), 'utf8')
    .replace('/dev/disk/by-id', '/run/by-id')
    .replace(/<nvpair [^>]*name="(gate|failmode)".*/g, '');
  await cluster.add(
    'resources',
    /<group[^]*<\/group>/.exec(example)[0].replace(
      '<primitive',
      `<meta_attributes id="off">
    <nvpair id="off-role" name="target-role" value="Stopped"/></meta_attributes><primitive`,
    ),
  );
  await cluster.add('constraints', '<rsc_location id="first" rsc="tank" node="n1" score="100"/>');
  await n1.sh('crm_resource --resource tank --meta --delete-parameter target-role');
  await cluster.waitUntilRunning('tank-zfs', [n1]);
  // A snapshot waits for the transaction group, so that the file is on the disks whatever FUSE makes of sync.
  sums.push((await n1.sh(`${WRITE('guarded')}; zfs snapshot tank@guarded`)).stdout);
  const rival = await n2.run('mmpctl', ['import', 'tank', '-d', '/run/by-id'], { reject: false });
  expect([rival.exitCode, rival.stderr]).toEqual([16, expect.stringContaining('in use by n1')]);

  await n1.kill();
  await cluster.waitUntilRunning('tank-zfs', [n2]);
  expect(JSON.parse((await n2.sh('mmpctl status tank --json')).stdout).previousOwner.node).toBe('n1');
  expect((await n2.sh('sha256sum /mnt/tank/before /mnt/tank/guarded')).stdout).toBe(sums.join('\n'));
  const { stdout } = await n2.sh(`zpool scrub tank
    until zpool status tank | grep -q 'scrub completed'; do sleep 0.2; done; zpool status tank`);
  expect(stdout).toMatch(/state: ONLINE[^]*scrub completed .* with 0 errors[^]*No known data errors/);
  expect(stdout.match(/mmp\/tank\/\d +ONLINE +0 +0 +0\s*$/gm)).toHaveLength(2);
});

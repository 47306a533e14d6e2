// The other cluster tests rely on these properties of the test bed.
import { existsSync, readFileSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { primitive } from '../support/cluster.ts';

const bed = useCluster({ nodes: 3, disks: { a: 32 } });

clusterTest('a node can lose its disks while the others keep theirs', async () => {
  const [n1, n2] = bed().nodes;
  const { stdout: device } = await n1.run('realpath', ['/run/disks/a']);
  const read = (node, path) => node.sh(`dd if=${path} of=/dev/null bs=4k count=1 iflag=direct`);
  await n1.disks.lose();
  await expect(read(n1, '/run/disks/a')).rejects.toThrow('No such file');
  await expect(read(n1, device)).rejects.toThrow('Input/output error');
  await read(n2, '/run/disks/a');
  await n1.disks.restore();
  await read(n1, '/run/disks/a');
});

clusterTest('a killed node flushes nothing, is fenced, and can come back', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  await cluster.add('resources', primitive('dummy', 'ocf:pacemaker:Dummy'));
  await cluster.add(
    'constraints',
    '<rsc_location id="first" rsc="dummy" node="n1" score="200"/>',
    '<rsc_location id="second" rsc="dummy" node="n2" score="100"/>',
  );
  await cluster.waitUntilRunning('dummy', [n1]);
  await n1.sh(`mkfs.ext4 -q /run/disks/a; mkdir /run/data; mount $(losetup --find --show /run/disks/a) /run/data
    echo synced-text >/run/data/kept; sync -f /run/data; echo cached-text >/run/data/lost`);

  await n1.kill();
  await cluster.waitUntilRunning('dummy', [n2]);
  expect(cluster.fencer.history).toMatchObject([{ target: 'n1', lied: false }]);
  const image = readFileSync(cluster.images.a);
  expect([image.includes('synced-text'), image.includes('cached-text')]).toEqual([true, false]);
  expect((await execa('losetup', ['--associated', cluster.images.a])).stdout).not.toContain(n1.home);

  await n1.boot();
  await cluster.waitUntilRunning('dummy', [n1]);
  await cluster.settle();
});

clusterTest('stopping leaves nothing behind', async () => {
  const cluster = bed();
  await cluster.anyNode.sh('mount $(losetup --find --show /run/disks/a) /mnt');
  await cluster.stop();
  expect(existsSync(cluster.folder)).toBe(false);
  await expect.poll(async () => (await execa('losetup')).stdout, { timeout: 30_000 }).not.toContain(cluster.folder);
});

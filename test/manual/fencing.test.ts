// The commands of docs/fencing.md, under real Pacemaker.
import { mkdirSync, rmdirSync } from 'node:fs';
import { beforeAll, expect } from 'vitest';
import { clusterTest, useCluster } from '../support/cluster-suite.ts';
import { DISK_FOLDER } from '../support/cluster.ts';
import { printed } from '../support/manual.ts';
import { isRoot } from '../support/requires.ts';
import { expectAsShown } from '../support/shown-output.ts';

// Each node mounts a folder of its own there.
beforeAll(() => {
  if (isRoot && mkdirSync('/dev/mapper', { recursive: true })) return () => rmdirSync('/dev/mapper');
});

const bed = useCluster({ disks: { tank0: 8, vault0: 8 } }, async ({ nodes }) => {
  for (const node of nodes) await node.sh(`mount --bind ${DISK_FOLDER} /dev/mapper`);
  await nodes[0].sh(`for pool in tank vault; do mmpctl create $pool --interval 500 /dev/mapper/$pool*; done
    cibadmin --delete --xml-text '<primitive id="fence"/>'`);
});

/** The page's nodes are n1 and n2 here. */
async function run(command) {
  const renamed = command.replaceAll('node-a', 'n1').replaceAll('node-b', 'n2');
  const { exitCode, stdout } = await bed().nodes[0].sh(renamed, { reject: false });
  expect(stdout).not.toMatch(/warning|deprecat/i);
  return { exitCode, stdout: stdout.replaceAll(/\bn1\b/g, 'node-a') };
}

clusterTest('the fence device starts, and evicts a dead node from both pools', async () => {
  const cluster = bed();
  const [n1, n2] = cluster.nodes;
  const [create, status] = printed('fencing-create');
  await expectAsShown([create], run);
  await cluster.waitUntilRunning('evict', [n1]);
  await cluster.settle();
  await expectAsShown([status], run);
  await expectAsShown(printed('fencing-status'), run);

  await n2.kill();
  const evicted = async () => (await n1.sh('mmpctl get -H -o value evicted tank vault -d /dev/mapper')).stdout;
  await cluster.waitFor('n2 is evicted', async () => (await evicted()) === 'n2\nn2');
  const [{ command }] = printed('fencing-status');
  await expect.poll(() => run(command), { timeout: 30_000 }).toEqual({ exitCode: 2, stdout: 'Status: OFF' });
});

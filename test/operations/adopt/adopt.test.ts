import { readFileSync, truncateSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { canFault, faultyDisk } from '../../support/faulty-disk.ts';
import { attachLoop, canLoop, hasTool, makeImage, MIB, tool } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';
import { PARTITION_9, VAULT_DISKS, VAULT_GUID, writeAt, zfsImage } from '../../support/zfs-fixtures.ts';
import { writeImported } from '../../support/zfs-writer.ts';

const loopTest = testIf({ loop: canLoop });
const named = (paths) => paths.flatMap((path) => ['-d', path]);

function attach(scope, image) {
  const disk = attachLoop(scope, image, { directIo: false });
  return { image, path: disk.path, data: disk.partition(1), labels: disk.partition(9) };
}

function tank(scope) {
  const disks = ['tank-m1', 'tank-m2'].map((name) => attach(scope, zfsImage(scope, name)));
  const [node] = makeNodes(scope, 1);
  const adopt = (...flags) => node.run('adopt', 'tank', ...named(disks.map(({ path }) => path)), ...flags);
  const untouched = () => disks.every(({ labels }) => !readFileSync(labels).includes('OCFMMP'));
  return { disks, node, adopt, untouched };
}

describe.concurrent('adopt', () => {
  testIf({ loop: canLoop, sfdisk: hasTool('sfdisk') })(
    'a node that has not read the table since partition 9 moved writes nothing to it',
    async (context) => {
      const { disks, node, adopt } = tank(testScope(context));
      expect((await adopt('--yes')).code).toBe(0);
      // As another node does it when the disks have grown: this one's kernel does not hear of it.
      for (const { image } of disks) {
        truncateSync(image, 160 * MIB);
        tool('sfdisk', ['--quiet', '--relocate', 'gpt-bak-std', image]);
        tool('sh', ['-ec', `echo 151M,8M | sfdisk --quiet -N 9 ${image}; echo ,150M | sfdisk --quiet -N 1 ${image}`]);
      }
      const oldPlaces = () =>
        disks.map(({ labels }) => tool('sh', ['-c', `dd if=${labels} bs=1M iflag=direct status=none | sha256sum`]));
      const before = oldPlaces();
      const labels = disks.map((disk) => disk.labels);
      const stale = expect.stringMatching(/no longer has this partition where this node has it.* blockdev --rereadpt/);
      expect(await node.run(...importArgs(labels, ['--missing-ok']))).toMatchObject({ code: 1, stderr: stale });
      expect(await node.run('labelclear', '--force', labels[0])).toMatchObject({ code: 1, stderr: stale });
      expect(await node.run('create', 'other', '--force', labels[0])).toMatchObject({ code: 1, stderr: stale });
      expect(await node.run('watch', 'tank', ...named(labels), '1', '1')).toMatchObject({ code: 1, stdout: stale });
      expect(oldPlaces()).toEqual(before);
    },
  );

  testIf({ loop: canLoop, fuse: canFault })(
    'takes vault with its topology, and writes only to the partitions 9',
    async (context) => {
      const scope = testScope(context);
      const [a, b] = makeNodes(scope, 2);
      // These count every sector that is written, even with the bytes that it had.
      const counters = await Promise.all(VAULT_DISKS.map((name) => faultyDisk(scope, zfsImage(scope, name))));
      const disks = counters.map(({ path }) => attach(scope, path));
      const shuffled = disks.toReversed().map((disk, at) => [disk.path, disk.data, disk.labels][at % 3]);
      const adoption = await a.json('adopt', 'vault', ...named(shuffled), '--yes');
      expect(adoption).toMatchObject({ action: 'create', applied: true, zfsGuid: VAULT_GUID, notes: [] });

      // An import takes what adopt took: whole disks, data partitions and label partitions.
      await b.ok(...importArgs(shuffled, [], 'vault'));
      expect(adoption.labelPaths.toSorted()).toEqual(disks.map(({ labels }) => labels).sort());
      const { state, devices, spares } = await b.status('vault');
      const member = (at, more) => ({ path: disks[at].labels, data: disks[at].data, layout: 'beside', ...more });
      expect({ state, devices, spares }).toMatchObject({
        state: 'online',
        devices: [
          ...[0, 1, 2, 3].map((at) => member(at, { class: 'data', group: 'raidz2-0' })),
          member(4, { class: 'log' }),
          member(5, { class: 'cache' }),
          member(6, { class: 'cache' }),
        ],
        spares: [{ path: disks[6].labels }],
      });
      await b.ok('export', 'vault');
      expect(await a.ok('adopt', 'vault', ...named(shuffled))).toContain('matches its ZFS pool already');

      const { offset, length } = PARTITION_9;
      for (const counter of counters) {
        const inside = await counter.writtenSectors(offset, offset + length);
        expect([inside > 0, await counter.writtenSectors()]).toEqual([true, inside]);
      }
    },
  );

  loopTest('shows its plan, and writes nothing without consent', async (context) => {
    const { disks, adopt, untouched } = tank(testScope(context));
    const plan = expect.stringMatching(new RegExp(`data +mirror-0 +${disks[0].data} +${disks[0].labels} +add`));
    expect(await adopt('--dry-run')).toMatchObject({ code: 0, stdout: plan });
    expect(await adopt()).toMatchObject({ code: 1, stdout: plan, stderr: expect.stringContaining('--yes') });
    expect(untouched()).toBe(true);
  });

  loopTest("refuses a partition 9 that is not empty, or is another pool's", async (context) => {
    const scope = testScope(context);
    const { disks, node, adopt, untouched } = tank(scope);
    writeAt(disks[1].labels, 4 * MIB, Buffer.from([1]));
    expect((await adopt('--yes')).stderr).toContain(
      `${disks[1].labels}: it is not empty: there is data at byte ${4 * MIB}`,
    );
    expect(untouched()).toBe(true);
    await node.ok('create', 'other', disks[0].labels);
    expect((await adopt('--yes')).stderr).toContain('a member of the MMP pool other');
  });

  loopTest("refuses a node whose idea of partition 9 is not the table's", async (context) => {
    const { disks, adopt } = tank(testScope(context));
    tool('delpart', [disks[0].path, '9']);
    tool('addpart', [disks[0].path, '9', String(PARTITION_9.offset / 512 + 8), '16384']);
    expect(await adopt('--yes')).toMatchObject({ code: 1, stderr: expect.stringContaining('as its table gives them') });
  });

  test('without a partition 9, explains how to use a small LUN', async (context) => {
    const scope = testScope(context);
    const [node] = makeNodes(scope, 1);
    const image = makeImage(scope);
    writeImported(image, { state: 1 });
    const { code, stderr } = await node.run('adopt', 'tank', '-d', image, '--yes');
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`has no partition 9[^]*small LUN[^]*mmpctl create tank LABELS1=${image}`));
    const images = ['tank-m1', 'tank-m2'].map((name) => zfsImage(scope, name));
    expect((await node.run('adopt', 'tank', ...named(images), '--yes')).stderr).toContain('losetup --partscan');
  });
});

import { beforeAll, expect } from 'vitest';
import { printed } from '../support/manual.ts';
import { importArgs, makeNode } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';
import { follow } from './as-printed.ts';
import { guestTest, IMPORT, useExampleNode } from './example-node.ts';

const node = useExampleNode(['tank0']);
beforeAll(() =>
  node()?.sh(`mmpctl create tank /dev/mapper/tank0; ${IMPORT}; mkfs.ext4 -q /dev/mmp/tank/0
    mount /dev/mmp/tank/0 /mnt; echo kept >/mnt/file; umount /mnt; mmpctl export tank; mkdir -p /backup`),
);

guestTest('the export vouches for data that nobody had imported', async () => {
  await node().sh(`${IMPORT} --read-only`);
  await follow(printed('read-only-verdict'), node().terminal);
});

guestTest('a backup beside a writer writes nothing, and is warned', async () => {
  const [disk] = node().disks;
  await makeNode(testScope(), 'node-b').ok(...importArgs([disk.image]));
  const written = await disk.writtenSectors();
  await follow(printed('read-only-backup'), node().terminal);
  expect([await node().sh('tar -xOf /backup/tank.tar ./file'), await disk.writtenSectors()]).toEqual(['kept', written]);

  await node().sh(`${IMPORT} --read-only`);
  expect(await node().terminal(printed('read-only-verdict')[0].command)).toMatchObject({ exitCode: 1 });
});

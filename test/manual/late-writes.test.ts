import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import { printed } from '../support/manual.ts';
import { eventually } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';
import { follow } from './as-printed.ts';
import { bootExampleNode, guestTest, IMPORT } from './example-node.ts';

guestTest('both nodes report the writes that a stalled disk lets land after a takeover', async () => {
  const scope = testScope();
  const images = { tank0: makeImage(scope, { sizeMiB: 32 }) };
  const [a, b] = await Promise.all(['node-a', 'node-b'].map((name) => bootExampleNode(scope, name, images)));
  await a.sh(`mmpctl create tank /dev/mapper/tank0; ${IMPORT} --suspend-timeout 600`);
  const [disk] = a.disks;
  const before = await disk.writtenSectors();
  a.start('while dd if=/dev/zero of=/dev/mmp/tank/0 bs=4k count=2000 oflag=direct status=none; do :; done');
  await eventually(async () => (await disk.writtenSectors()) > before + 1000);
  await disk.hangWrites();
  await a.logs('the gate has not closed in time');
  await b.sh(IMPORT);
  await disk.ok();
  await Promise.all([a.until(({ lateWrites }) => lateWrites), b.until(({ lateWriter }) => lateWriter)]);

  await follow(printed('late-writes-new-owner'), b.terminal);
  await follow(printed('late-writes-old-owner'), a.terminal);
  await a.sh('mmpctl export tank');
  await follow(printed('late-writes-log'), a.terminal);
  await follow(printed('late-writes-clear'), b.terminal);
  expect(await b.sh('mmpctl status tank')).not.toContain('ALARM');
});

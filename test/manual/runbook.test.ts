// The runbook's three ends of a suspension. The tests share a pool, and each leaves it as the next expects it.
import { expect } from 'vitest';
import { printed } from '../support/manual.ts';
import { importArgs, makeNode } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';
import { follow } from './as-printed.ts';
import { guestTest, IMPORT, useExampleNode } from './example-node.ts';

const node = useExampleNode(['tank0']);
const WRITE = 'dd if=/dev/zero of=/dev/mmp/tank/0 bs=4k count=1 oflag=direct';

async function outlastTimeOut() {
  await node().sh('mmpctl set failmode=wait tank; mmpctl set suspend_timeout=1 tank');
  await node().disks[0].failAll();
  await node().until(({ reason }) => reason?.startsWith('suspended for more than'));
}

guestTest('a suspended pool is given more time, and resumes by itself', async () => {
  const a = node();
  await a.sh(`mmpctl create tank /dev/mapper/tank0; ${IMPORT} --suspend-timeout 30`);
  await a.disks[0].failAll();
  await a.logs('suspended, the lease has lapsed');
  const write = a.start(WRITE);
  await follow(printed('runbook-suspended'), a.terminal);
  await follow(printed('runbook-more-time'), a.terminal);
  await a.until(({ suspendedMs }) => suspendedMs > 35_000);
  expect(await a.status()).toMatchObject({ state: 'suspended', suspendTimeoutMs: 600_000 });
  await a.disks[0].ok();
  expect((await write.done).exitCode).toBe(0);
  await follow(printed('runbook-resumed'), a.terminal);
});

guestTest('clear resumes a pool whose time has run out', async () => {
  await outlastTimeOut();
  const write = node().start(WRITE);
  await node().disks[0].ok();
  await follow(printed('runbook-clear'), node().terminal);
  expect((await write.done).exitCode).toBe(0);
});

guestTest('clear refuses after another owner, and the export writes nothing', async () => {
  const a = node();
  const [disk] = a.disks;
  await outlastTimeOut();
  const write = a.start(WRITE);
  await makeNode(testScope(), 'node-b').ok(...importArgs([disk.image]));
  await disk.ok();
  const written = await disk.writtenSectors();
  await follow(printed('runbook-clear-refused'), a.terminal, 16);
  await a.sh('mmpctl export tank');
  expect([(await write.done).exitCode, await disk.writtenSectors()]).toEqual([1, written]);
});

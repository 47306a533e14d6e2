// A process that goes round the gate.
import { closeSync, openSync } from 'node:fs';
import { expect } from 'vitest';
import { concurrentIf, gatedPool, gateNeeds } from '../support/gate.ts';
import { attachLoop, hasTool, makeImage } from '../support/loop.ts';
import { testScope } from '../support/test-scope.ts';

const test = concurrentIf({ ...gateNeeds, sfdisk: hasTool('sfdisk') });

async function created(scope) {
  const disk = attachLoop(scope, makeImage(scope, { partitionsMiB: [8, 8] }));
  const [member, neighbour] = [1, 2].map(disk.partition);
  const pool = gatedPool(scope);
  await pool.create([member]);
  async function whileOpen(path, flags, look) {
    const fd = openSync(path, flags);
    try {
      return await look();
    } finally {
      closeSync(fd);
    }
  }
  return { pool, disk: disk.path, member, neighbour, whileOpen };
}

test('a writer on the disk of a member is named, for as long as it has that open', async (context) => {
  const { pool, member, whileOpen } = await created(testScope(context));
  const isBypassed = ({ reason }) => reason?.includes('past the gate');
  const { state, reason } = await whileOpen(member, 'r+', async () => {
    await pool.import([member]);
    return pool.node.until(isBypassed, pool.name);
  });
  expect(state).toBe('degraded');
  expect(reason).toContain(`(pid ${process.pid}) has ${member} open for writing`);
  expect(reason).toContain(pool.data());
  await pool.node.until('online', pool.name);
});

test('so is one on the whole disk, and no reader, neighbour or user of the gate', async (context) => {
  const { pool, disk, member, neighbour, whileOpen } = await created(testScope(context));
  await pool.import([member]);
  async function isNamed() {
    await pool.node.ok('clear', pool.name);
    return /past the gate/.test((await pool.status()).reason);
  }
  expect(await whileOpen(disk, 'r+', isNamed)).toBe(true);
  expect(await whileOpen(member, 'r', isNamed)).toBe(false);
  expect(await whileOpen(neighbour, 'r+', isNamed)).toBe(false);
  expect(await whileOpen(pool.data(), 'r+', isNamed)).toBe(false);
});

// A process that goes round the gate.
import { closeSync, constants, openSync } from 'node:fs';
import { expect } from 'vitest';
import { concurrentIf, gatedPool, gateNeeds } from '../support/gate.ts';
import { attachLoop, hasTool, makeImage, mount, tool } from '../support/loop.ts';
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

async function reasonOf(pool) {
  await pool.node.ok('clear', pool.name);
  return (await pool.status()).reason;
}

test('a loop device on the disk of a member is named, unless it only reads', async (context) => {
  const scope = testScope(context);
  const { pool, member } = await created(scope);
  await pool.import([member]);
  for (const flags of [['--read-only'], []]) {
    const loop = tool('losetup', ['--find', '--show', ...flags, member]).trim();
    const reason = await reasonOf(pool).finally(() => tool('losetup', ['--detach', loop]));
    const finding = `${member} is under the device ${loop.slice('/dev/'.length)}, past the gate`;
    expect(reason).toEqual(flags.length > 0 ? undefined : expect.stringContaining(finding));
  }
});

for (const [what, way] of [
  ['spare', 'remove'],
  ['offline member', 'detach'],
]) {
  test(`a mount of the ${what} is named, and ${way} ends the alarm`, async (context) => {
    const scope = testScope(context);
    const disk = attachLoop(scope, makeImage(scope, { partitionsMiB: [8, 8, 8] }));
    const [member, labels, data] = [1, 2, 3].map(disk.partition);
    const pool = gatedPool(scope);
    tool('mkfs.ext4', ['-q', data]);
    await pool.create(
      what === 'spare' ? [member, 'spare', `${labels}=${data}`] : ['mirror', member, `${labels}=${data}`],
    );
    await pool.import([member, labels]);
    if (what !== 'spare') await pool.node.ok('offline', pool.name, labels);
    expect((await reasonOf(pool)) ?? '').not.toContain('past the gate');

    const claim = openSync(data, constants.O_RDONLY | constants.O_EXCL);
    const claimed = await reasonOf(pool).finally(() => closeSync(claim));
    expect(claimed).toContain(`the ${what} ${data} is claimed by the kernel, past the gate`);
    const { folder } = mount(scope, data);
    const reason = await reasonOf(pool);
    expect(reason).toContain(`the ${what} ${data} is mounted on ${folder}, past the gate`);
    expect(reason).toContain(`mmpctl ${way} ${pool.name} ${labels}`);
    await pool.node.ok(way, pool.name, labels);
    expect(await reasonOf(pool)).toBeUndefined();
  });
}

test('a shared spare that is at work in another pool is no finding', async (context) => {
  const scope = testScope(context);
  const disk = attachLoop(scope, makeImage(scope, { partitionsMiB: [8, 8, 8] }));
  const [ours, theirs, spare] = [1, 2, 3].map(disk.partition);
  const [pool, other] = [gatedPool(scope), gatedPool(scope)];
  await pool.create([ours, 'spare', spare]);
  await other.create([theirs, 'spare', spare]);
  await Promise.all([pool.import([ours, spare]), other.import([theirs, spare])]);
  await other.node.ok('replace', other.name, theirs, spare);
  expect(await reasonOf(pool)).toBeUndefined();
});

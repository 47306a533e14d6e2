// A holder that is short of memory cannot run losetup. Its loop devices must not keep the disk open for ever.
import { execa } from 'execa';
import { realpathSync } from 'node:fs';
import { expect } from 'vitest';
import { detachStack, gatedPool, loopsOn, takesWrites } from '../support/gate.ts';
import { attachLoop, canLoop, hasTool, makeImage, mount, OWN_MOUNTS, tool } from '../support/loop.ts';
import { eventually, isAlive, MMPCTL } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const test = testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') });

/** One wrapped member and one beside, under a holder that has mounts of its own, among which losetup fails. */
async function poolWithoutLosetup(scope) {
  const [wrapped, labels, data] = [makeImage(scope), makeImage(scope), attachLoop(scope, makeImage(scope)).path];
  scope.defer(() => loopsOn(wrapped).forEach(detachStack));
  const pool = gatedPool(scope);
  await pool.create([wrapped, `${labels}=${data}`]);
  const args = [process.execPath, MMPCTL, ...pool.importArgs([wrapped, labels, data])];
  await execa('unshare', [...OWN_MOUNTS, ...args], { env: pool.node.env });
  const { pid } = await pool.status();
  const losetup = realpathSync(tool('sh', ['-c', 'command -v losetup']));
  tool('nsenter', ['--target', `${pid}`, '--mount', 'mount', '--bind', '/bin/false', losetup]);
  return { ...pool, pid, wrapped, beside: data };
}

test('export detaches the loop devices that its holder could not', async () => {
  const pool = await poolWithoutLosetup(testScope());
  await pool.node.ok('export', pool.name);
  expect(pool.node.pools()).toEqual([]);
  await eventually(() => loopsOn(pool.wrapped).length === 0);
  expect((await pool.node.json('inspect', pool.wrapped)).activity).toBe('clean');
});

test('a holder that ends by itself leaves them to the next export, which spares data that has a new user', async () => {
  const scope = testScope();
  const pool = await poolWithoutLosetup(scope);
  process.kill(pool.pid, 'SIGTERM');
  await eventually(() => !isAlive(pool.pid));
  expect([(await pool.status()).state, loopsOn(pool.wrapped).length]).toEqual(['exported', 1]);
  tool('mkfs.ext4', ['-q', pool.beside]);
  const { folder } = mount(scope, pool.beside);
  await pool.node.ok('export', pool.name);
  await eventually(() => loopsOn(pool.wrapped).length === 0);
  expect([pool.node.pools(), takesWrites(folder)]).toEqual([[], true]);
});

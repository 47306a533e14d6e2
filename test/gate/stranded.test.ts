// A holder that is short of memory cannot run losetup. Its loop devices must not keep the disk open for ever.
import { execa } from 'execa';
import { realpathSync } from 'node:fs';
import { expect } from 'vitest';
import { detachStack, gatedPool, loopsOn } from '../support/gate.ts';
import { canLoop, makeImage, OWN_MOUNTS, tool } from '../support/loop.ts';
import { eventually, isAlive, MMPCTL } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const test = testIf({ loop: canLoop });

/** Its holder has mounts of its own, among which losetup fails. */
async function poolWithoutLosetup(scope) {
  const image = makeImage(scope);
  scope.defer(() => loopsOn(image).forEach(detachStack));
  const pool = gatedPool(scope);
  await pool.create([image]);
  const args = [process.execPath, MMPCTL, ...pool.importArgs([image])];
  await execa('unshare', [...OWN_MOUNTS, ...args], { env: pool.node.env });
  const { pid } = await pool.status();
  const losetup = realpathSync(tool('sh', ['-c', 'command -v losetup']));
  tool('nsenter', ['--target', `${pid}`, '--mount', 'mount', '--bind', '/bin/false', losetup]);
  return { ...pool, pid, image };
}

test('export detaches the loop devices that its holder could not', async () => {
  const pool = await poolWithoutLosetup(testScope());
  await pool.node.ok('export', pool.name);
  expect(pool.node.pools()).toEqual([]);
  await eventually(() => loopsOn(pool.image).length === 0);
  expect((await pool.node.json('inspect', pool.image)).activity).toBe('clean');
});

test('so it does behind a gate that has closed', async () => {
  const pool = await poolWithoutLosetup(testScope());
  process.kill((await pool.status()).helperPid, 'SIGKILL');
  await pool.until(({ gate }) => gate.position === 'shut-down');
  await pool.node.ok('export', pool.name);
  await eventually(() => loopsOn(pool.image).length === 0);
  expect(pool.node.pools()).toEqual([]);
});

test('a holder that ends by itself names them in its log', async () => {
  const pool = await poolWithoutLosetup(testScope());
  process.kill(pool.pid, 'SIGTERM');
  await eventually(() => !isAlive(pool.pid));
  expect(pool.node.log(pool.name)).toMatch(
    new RegExp(`cannot detach \\S+ /dev/${loopsOn(pool.image)}: losetup failed`),
  );
});

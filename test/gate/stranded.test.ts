// A holder that is short of memory cannot run losetup. Its loop devices must not keep the disk open for ever.
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { detachLoops } from '../../src/gate/loops.ts';
import { isStillThere, pin } from '../../src/linux/pinned-device.ts';
import { gatedPool, loopsOn } from '../support/gate.ts';
import { canLoop, makeImage, OWN_MOUNTS, tool } from '../support/loop.ts';
import { eventually, isAlive, MMPCTL } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const hasDiskseq = readdirSync('/sys/block').some((name) => existsSync(`/sys/block/${name}/diskseq`));
const test = testIf({ loop: canLoop, 'Linux 5.15': hasDiskseq });

/** Its holder has mounts of its own, among which losetup fails. */
async function poolWithoutLosetup(scope) {
  const image = makeImage(scope);
  const pool = gatedPool(scope);
  await pool.create([image]);
  const args = [process.execPath, MMPCTL, ...pool.importArgs([image])];
  await execa('unshare', [...OWN_MOUNTS, ...args], { env: pool.node.env });
  const { pid } = await pool.status();
  const loops = [realpathSync(pool.data()), `/dev/${loopsOn(image)[0]}`].map(pin);
  scope.defer(() => detachLoops(loops));
  expect(loops.map(isStillThere)).toEqual([true, true]);
  const losetup = realpathSync(tool('sh', ['-c', 'command -v losetup']));
  tool('nsenter', ['--target', `${pid}`, '--mount', 'mount', '--bind', '/bin/false', losetup]);
  return { ...pool, pid, image, loops };
}

test('export detaches the loop devices that its holder could not', async () => {
  const pool = await poolWithoutLosetup(testScope());
  await pool.node.ok('export', pool.name);
  expect(pool.node.pools()).toEqual([]);
  await eventually(() => !pool.loops.some(isStillThere));
  expect((await pool.node.json('inspect', pool.image)).activity).toBe('clean');
});

test('so it does behind a gate that has closed', async () => {
  const pool = await poolWithoutLosetup(testScope());
  process.kill((await pool.status()).helperPid, 'SIGKILL');
  await pool.until(({ gate }) => gate.position === 'shut-down');
  await pool.node.ok('export', pool.name);
  await eventually(() => !pool.loops.some(isStillThere));
  expect(pool.node.pools()).toEqual([]);
});

test('a holder that ends by itself names them in its log', async () => {
  const pool = await poolWithoutLosetup(testScope());
  process.kill(pool.pid, 'SIGTERM');
  await eventually(() => !isAlive(pool.pid));
  const paths = pool.loops.map(({ path }) => path).join(' ');
  expect(pool.node.log(pool.name)).toContain(`cannot detach ${paths}: losetup failed`);
});

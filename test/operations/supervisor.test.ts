// What the supervisor of `mmpctl run` must not kill, and what must not get out of its reach.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { gatedPool, gateNeeds, mountDirty, takesWrites } from '../support/gate.ts';
import { makeImage, OWN_MOUNTS } from '../support/loop.ts';
import { eventually, importArgs, isAlive, MMPCTL } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

testIf(gateNeeds)('a pool that the command has left imported gets its gate closed', async () => {
  const scope = testScope();
  const [lock, image] = [makeImage(scope, { sizeMiB: 4 }), makeImage(scope)];
  const inner = gatedPool(scope);
  const { node } = inner;
  await node.ok('create', 'tank', lock);
  await inner.create([image]);
  const command = [
    'sh',
    '-c',
    '"$@" && echo held && exec sleep 300',
    'sh',
    process.execPath,
    MMPCTL,
    ...inner.importArgs([image]),
  ];
  const runner = node.start('run', ...importArgs([lock]).slice(1), '--', ...command);
  await eventually(() => runner.output.stdout);
  const { pid, helperPid } = await inner.status();
  const { folder } = mountDirty(scope, inner.data());
  // So that it cannot win a race against its own SIGKILL.
  process.kill(helperPid, 'SIGSTOP');
  runner.kill('SIGTERM');
  expect((await runner.done).code).toBe(143);
  expect([isAlive(pid), isAlive(helperPid)]).toEqual([false, true]);
  process.kill(helperPid, 'SIGCONT');
  await eventually(() => !isAlive(helperPid));
  expect(takesWrites(folder)).toBe(false);
});

testIf({ root: process.geteuid() === 0 })("only root's command may gain privileges", async () => {
  async function flagOf(uid) {
    // Through a descriptor, because another user may have no way into the checkout.
    const program = openSync(packageFile('native/build/mmp-run'), 'r');
    const stdio = ['ignore', 'pipe', 'inherit', 'pipe', program];
    const child = spawn('/proc/self/fd/4', ['grep', 'NoNewPrivs', '/proc/self/status'], { uid, cwd: '/', stdio });
    closeSync(program);
    child.stdio[3].on('error', () => {}).write(`${2 ** 50}\n`);
    const [output] = await Promise.all([text(child.stdout), once(child, 'exit')]);
    return output;
  }
  expect([await flagOf(0), await flagOf(65534)]).toEqual(['NoNewPrivs:\t0\n', 'NoNewPrivs:\t1\n']);
});

testIf({ root: process.geteuid() === 0 })('it outlasts a process that it cannot find in /proc', async () => {
  const ended = testScope().path('ended');
  const blinded = ['sh', '-c', 'mount -t tmpfs none /proc && exec "$@"', 'sh', packageFile('native/build/mmp-run')];
  const command = ['sh', '-c', '(sleep 1; : >"$0") &', ended];
  const stdio = ['ignore', 'ignore', 'inherit', 'pipe'];
  const child = spawn('unshare', [...OWN_MOUNTS, ...blinded, ...command], { stdio });
  child.stdio[3].on('error', () => {}).write(`${2 ** 50}\n`);
  expect(await once(child, 'exit')).toEqual([0, null]);
  expect(existsSync(ended)).toBe(true);
});

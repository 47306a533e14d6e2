import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { ask } from '../../src/control/ask.ts';
import { exportPool } from '../../src/operations/export.ts';
import { eventually, importArgs, isAlive } from '../support/node.ts';
import { makePool } from '../support/pool.ts';
import { testScope } from '../support/test-scope.ts';

const runArgs = (images, ...command) => ['run', ...importArgs(images).slice(1), '--', ...command];

/** A command that runs until it is killed, with a grandchild that has left its session and its parent. */
async function startLongCommand() {
  const scope = testScope();
  const pool = await makePool(scope, 'D', { intervalMs: 700 });
  const file = scope.path('pids');
  writeFileSync(file, '');
  const script = `(setsid sh -c 'echo $$ >>${file}; exec sleep 300' &); echo $$ >>${file}; exec sleep 300`;
  const runner = pool.a.start(...runArgs(pool.images, 'sh', '-c', script));
  const read = () => readFileSync(file, 'utf8').split('\n').filter(Boolean);
  await eventually(() => read().length === 2);
  return { ...pool, runner, survivors: () => read().filter(isAlive) };
}

test("run passes on the command's arguments, output and status, and exports", async () => {
  const { images, a, b } = await makePool(testScope(), 'D');
  const result = await a.run(...runArgs(images, 'sh', '-c', 'echo "$MMP_POOL $0 $1"; exit 7', '--json', 'a b'));
  expect(result).toMatchObject({ code: 7, stdout: 'tank --json a b\n' });
  expect((await b.json('inspect', ...images)).activity).toBe('clean');
  expect(await a.run(...runArgs(images, 'no-such-program'))).toMatchObject({ code: 127 });
  expect(a.pools()).toEqual([]);
});

test("the export at the end of a run leaves a later holder's import alone", async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope, 'D');
  vi.stubEnv('MMP_RUN_DIR', a.runDir);
  scope.defer(() => vi.unstubAllEnvs());
  await a.ok(...importArgs(images));
  const earlier = process.pid;
  await exportPool('tank', undefined, earlier);
  await ask('tank', 'export', { pid: earlier }, { timeoutMs: 60_000 });
  expect((await a.status()).state).toBe('online');
  expect(await exportPool('tank', undefined, a.holderPid())).toEqual({ wasHeld: true, clean: true, warnings: [] });
});

test('while a command runs, nobody else does, here or elsewhere, and the pool stays', async () => {
  const { images, a, b, runner, survivors } = await startLongCommand();
  expect(await b.run(...runArgs(images, 'echo', 'ran'))).toMatchObject({ code: 16, stdout: '' });
  expect(await a.run(...runArgs(images, 'echo', 'ran'))).toMatchObject({ code: 1, stdout: '' });
  expect(await a.run('export', 'tank')).toMatchObject({ code: 1, stderr: expect.stringContaining('mmpctl run') });
  expect(survivors()).toHaveLength(2);

  runner.kill('SIGTERM');
  expect((await runner.done).code).toBe(143);
  expect(survivors()).toEqual([]);
  expect(a.pools()).toEqual([]);
});

test('with the holder and mmpctl both frozen, the command is gone before another node has the pool', async () => {
  const { images, a, b, runner, survivors } = await startLongCommand();
  const frozen = [a.holderPid(), runner.pid];
  for (const pid of frozen) process.kill(pid, 'SIGSTOP');
  await b.ok(...importArgs(images));
  expect(survivors()).toEqual([]);
  runner.kill('SIGCONT');
  process.kill(frozen[0], 'SIGCONT');
  expect(await runner.done).toMatchObject({ code: 1, stderr: expect.stringContaining('the lease was lost') });
  await b.ok('check', 'tank');
});

test('the command is killed when the holder dies', async () => {
  const { a, runner, survivors } = await startLongCommand();
  await a.crash();
  expect(await runner.done).toMatchObject({ code: 1, stderr: expect.stringContaining('the holder is gone') });
  expect(survivors()).toEqual([]);
  expect(a.pools()).toEqual([]);
});

test('when mmpctl is killed, so is the command, and then the pool is exported', async () => {
  const { images, a, b, runner, survivors } = await startLongCommand();
  runner.kill('SIGKILL');
  await a.until('exported');
  expect(survivors()).toEqual([]);
  expect((await b.json('inspect', ...images)).activity).toBe('clean');
});

test.each([
  ['writes to', 'fs.writeSync(4, "progress\\n")'],
  ['shuts down', 'new net.Socket({ fd: 4 }).end()'],
])('a command that %s the descriptor which keeps the pool still has the pool', async (_, deed) => {
  const scope = testScope();
  const { images, a, b } = await makePool(scope, 'D', { intervalMs: 2000 });
  const script = `${deed}; setImmediate(() => console.log("done")); setTimeout(() => {}, 300_000)`;
  const runner = a.start(...runArgs(images, process.execPath, '-e', script));
  await eventually(() => runner.output.stdout);
  expect(await b.run(...runArgs(images, 'echo', 'ran'))).toMatchObject({ code: 16, stdout: '' });
  await a.ok('check', 'tank');
  runner.kill('SIGTERM');
  expect((await runner.done).code).toBe(143);
  expect((await b.json('inspect', ...images)).activity).toBe('clean');
});

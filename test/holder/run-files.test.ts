// The files and names that a holder relies on, deleted while it runs.
import { spawn, spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readlinkSync } from 'node:fs';
import { setImmediate as settled } from 'node:timers/promises';
import { execa } from 'execa';
import { expect, test as alone, vi } from 'vitest';
import { recordPath } from '../../src/control/holder-record.ts';
import { lockPool } from '../../src/control/pool-lock.ts';
import { RunFiles } from '../../src/holder/run-files.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { agentOn } from '../support/agent.ts';
import { concurrentIf, gatedPool, loopsOn, takesWrites } from '../support/gate.ts';
import { canLoop, hasTool, makeImage, mount, tool } from '../support/loop.ts';
import { eventually, isAlive } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

const test = concurrentIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') });
// The holder may be putting files back meanwhile, so that a folder does not become empty.
const remove = (path) => spawnSync('rm', ['-r', path]);

async function mountedPool(context, start = (pool, image) => pool.import([image])) {
  const scope = testScope(context);
  const [pool, image] = [gatedPool(scope), makeImage(scope)];
  await pool.create([image]);
  await start(pool, image, scope);
  tool('mkfs.ext4', ['-q', pool.data()]);
  const mounted = mount(scope, pool.data());
  const agent = agentOn(pool.node, { pool: pool.name, devices: image, gate: 'fs' });
  const { pid, helperPid } = await pool.status();
  return { ...pool, ...mounted, image, agent, pid, helperPid, runFolder: `${pool.node.runDir}/${pool.name}` };
}

test('each file and name comes back, and then serves to clean up after a crash', async (context) => {
  const pool = await mountedPool(context);
  const { runFolder } = pool;
  const own = [runFolder, ...readdirSync(runFolder, { recursive: true }).map((name) => `${runFolder}/${name}`)];
  const paths = [...own, pool.data(), `/dev/mmp/${pool.name}`, `/dev/mmp/.${pool.name}`];
  expect(own).toHaveLength(6);
  const device = readlinkSync(pool.data());
  for (const path of [pool.node.runDir, ...paths]) {
    remove(path);
    await eventually(
      () => paths.every(existsSync),
      () => `the return of ${path}`,
    );
  }
  expect(await pool.agent('monitor', { recurring: true })).toMatchObject({ code: 0 });
  expect(await pool.status()).toMatchObject({ state: 'online', pid: pool.pid });
  expect([readlinkSync(pool.data()), takesWrites(pool.folder)]).toEqual([device, true]);

  await pool.killHolder();
  pool.unmount();
  await pool.node.ok('export', pool.name);
  await eventually(() => loopsOn(pool.image).length === 0);
});

test('without its run folder, a pool in use is neither called stopped nor stopped', async (context) => {
  const pool = await mountedPool(context);
  remove(pool.runFolder);
  expect(await pool.agent('monitor', { recurring: true })).toMatchObject({ code: 0 });
  remove(pool.runFolder);
  expect(await pool.agent('stop')).toMatchObject({ code: 1, reason: expect.stringContaining('is in use') });
  pool.unmount();
  remove(pool.runFolder);
  expect(await pool.agent('stop')).toMatchObject({ code: 0 });
  expect(await pool.agent('monitor')).toMatchObject({ code: 7 });
  expect([isAlive(pool.pid), existsSync(pool.runFolder)]).toEqual([false, false]);
  expect((await pool.node.json('inspect', pool.image)).activity).toBe('clean');
});

concurrentIf({})('a frozen holder is found without its run folder, and stop ends it', async (context) => {
  const scope = testScope(context);
  const [pool, image] = [gatedPool(scope), makeImage(scope)];
  await pool.create([image]);
  const { pid } = await pool.node.json(...pool.importArgs([image], '--gate=none'));
  scope.defer(() => isAlive(pid) && process.kill(pid, 'SIGKILL'));
  process.kill(pid, 'SIGSTOP');
  remove(pool.node.runDir);
  const agent = agentOn(pool.node, { pool: pool.name });
  const reason = expect.stringContaining(`its holder (pid ${pid}) runs`);
  expect(await agent('monitor', { timeoutMs: 10_000 })).toMatchObject({ code: 1, reason });
  expect(await agent('stop', { timeoutMs: 15_000 })).toMatchObject({ code: 0 });
  expect(isAlive(pid)).toBe(false);
});

concurrentIf({})(
  'the arguments of a Node.js daemon with no helper are not read, since that can hang',
  async (context) => {
    const scope = testScope(context);
    const pool = gatedPool(scope);
    // It would pass for the holder, if they were.
    const args = ['-e', 'setInterval(() => {}, 1000)', packageFile('dist/holder.cjs'), pool.name];
    const stranger = spawn(process.execPath, args, { detached: true, env: pool.node.env });
    scope.defer(() => stranger.kill('SIGKILL'));
    const agent = agentOn(pool.node, { pool: pool.name });
    expect(await agent('monitor', { timeoutMs: 10_000 })).toMatchObject({ code: 7 });
    expect(await agent('stop')).toMatchObject({ code: 0 });
    expect(isAlive(stranger.pid)).toBe(true);
  },
);

test("the gate closes when the helper dies after the program's files have gone", async (context) => {
  let copy;
  const pool = await mountedPool(context, async ({ node, importArgs }, image, scope) => {
    copy = scope.path('package');
    for (const part of ['package.json', 'bin', 'dist', 'native/build']) {
      cpSync(packageFile(part), `${copy}/${part}`, { recursive: true });
    }
    await execa(process.execPath, [`${copy}/bin/mmpctl`, ...importArgs([image])], { env: node.env });
  });
  remove(`${copy}/native`);
  process.kill(pool.helperPid, 'SIGKILL');
  await pool.until(({ gate }) => gate.position === 'shut-down');
  expect(takesWrites(pool.folder)).toBe(false);
});

alone('a folder that is deleted again as soon as it is back returns at the next check', async () => {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const log = { warn: vi.fn(), error: vi.fn() };
  const files = new RunFiles('tank', lockPool('tank'), { listen: async () => {} }, log);
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  scope.defer(() => files.release(false).finally(() => vi.useRealTimers()));
  await files.create();
  for (const times of [1, 2]) {
    remove(scope.path('run'));
    vi.advanceTimersToNextTimer();
    await eventually(() => log.warn.mock.calls.length === times);
    await settled();
    expect(existsSync(recordPath('tank'))).toBe(true);
  }
});

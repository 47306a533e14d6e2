import { copyFileSync, cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { fakeTools } from '../support/fake-tools.ts';
import { testScope } from '../support/test-scope.ts';
import { poolBed, saying, silent } from './pool/bed.ts';

const NO_NODEJS = { env: { MMP_NODEJS: '/nowhere/node' } };

test.concurrent('it runs through links, from a path with blanks, in an empty environment', async (context) => {
  const scope = testScope(context);
  const root = install(scope);
  symlinkSync(process.execPath, `${root}/dist/nodejs`);
  symlinkSync(`${root}/ocf`, `${scope.folder}/mmp`);
  symlinkSync('mmp/pool', `${scope.folder}/pool`);
  copyFileSync(`${root}/ocf/pool`, `${scope.folder}/copy`);
  const env = { OCF_RESKEY_pool: 'tank', MMP_RUN_DIR: scope.path('run') };
  const run = (path, ...args) => execa(`${scope.folder}/${path}`, args, { env, extendEnv: false, reject: false });
  for (const path of ['mmp/pool', 'pool'])
    expect(await run(path, 'monitor')).toMatchObject({ exitCode: 7, stderr: '' });
  expect(await run('copy', 'monitor')).toMatchObject({ exitCode: 5, stderr: expect.stringContaining('with a link') });
  expect(await run('pool', 'help')).toMatchObject({ exitCode: 0, stdout: expect.stringContaining('{start|stop|') });
  expect(await run('pool')).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('usage') });
  for (const action of ['promote', 'constructor']) expect((await run('pool', action)).exitCode).toBe(3);
});

test.concurrent('it prefers the recorded Node.js, and passes over one that is too old', async (context) => {
  const scope = testScope(context);
  const root = install(scope);
  const [old, recent] = ['v18.19.0', 'v22.1.0'].map((version) => fakeTools(scope, { node: `echo ${version}` }).folder);
  const chosen = async (action, env = {}) => {
    const options = { env: { PATH: `${old}::${recent}`, ...env }, extendEnv: false, reject: false, all: true };
    return (await execa(`${root}/ocf/pool`, [action], options)).all;
  };
  expect([await chosen('start'), await chosen('monitor')]).toEqual(['v22.1.0', 'v22.1.0']);
  expect(await chosen('start', { MMP_NODEJS: `${old}/node` })).toContain('is not Node.js 20 or later');
  symlinkSync(`${fakeTools(scope, { node: 'echo recorded' }).folder}/node`, `${root}/dist/nodejs`);
  expect(await chosen('start')).toBe('recorded');
});

test.concurrent('what is not installed gives 5 and the fix, but meta-data and stop work', async (context) => {
  const { scope, onA } = await poolBed(context);
  const [unbuilt, halfBuilt, helperless] = ['dist', 'dist/pool-agent.bundle.cjs', 'native'].map((part) => {
    const root = install(scope);
    rmSync(`${root}/${part}`, { recursive: true });
    return { launcher: `${root}/ocf/pool` };
  });
  for (const [call, fix] of [
    [NO_NODEJS, 'Correct or unset it'],
    [unbuilt, 'npm run build'],
    [halfBuilt, 'npm run build'],
    [helperless, 'make -C'],
  ]) {
    // Monitor has a bundle of its own.
    for (const action of call === halfBuilt ? ['start'] : ['monitor', 'start'])
      expect(await onA(action, call)).toMatchObject(saying(5, fix));
    expect(await onA('stop', call)).toMatchObject(silent(0));
    expect(await onA('meta-data', call)).toMatchObject({ code: 0, stdout: expect.stringMatching(/^<\?xml/) });
  }
});

test.concurrent('a holder that outlives Node.js is not taken for stopped, and can be stopped', async (context) => {
  const { a, b, onA, onB } = await poolBed(context);
  await onA('start');
  expect(await onA('monitor', NO_NODEJS)).toMatchObject(silent(0));
  expect(await onA('monitor', { ...NO_NODEJS, level: 10 })).toMatchObject(saying(1, 'cannot ask the holder'));
  expect(await onA('stop', NO_NODEJS)).toMatchObject(silent(0));
  expect(a.pools()).toEqual([]);

  await onB('start');
  expect(await b.status()).toMatchObject({ unclean: false });
  await b.crash();
  expect(await onB('stop', NO_NODEJS)).toMatchObject(saying(1, 'tank is not exported'));
});

/** A copy of the built package that has no Node.js on record. */
function install(scope) {
  const root = scope.path('ocf mmp');
  mkdirSync(root);
  for (const part of ['package.json', 'ocf', 'dist', 'native/build/mmp-helper']) {
    cpSync(packageFile(part), `${root}/${part}`, { recursive: true, filter: (path) => !path.endsWith('/nodejs') });
  }
  return root;
}

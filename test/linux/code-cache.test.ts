import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { testScope } from '../support/test-scope.ts';

/** The built loader with a bundle of the test's. Each run is a process, because V8 remembers within one. */
function setUp(context) {
  const scope = testScope(context);
  const [loader, runDir] = [`${scope.folder}/program.cjs`, scope.path('run')];
  writeFileSync(loader, readFileSync(packageFile('dist/holder.cjs')));
  const write = (word) =>
    writeFileSync(`${scope.folder}/program.bundle.cjs`, `(function (r, d, keep) { console.log('${word}'); keep(); })`);
  write('one');
  const cache = `${runDir}/.cache/program`;
  const inode = () => statSync(cache, { throwIfNoEntry: false })?.ino;
  // A cache that is not used is replaced.
  async function run(...flags) {
    const before = inode();
    const options = { env: { MMP_RUN_DIR: runDir }, extendEnv: false };
    const { stdout } = await execa(process.execPath, [...flags, loader], options);
    return { stdout, isCached: before !== undefined && inode() === before };
  }
  return { runDir, cache, write, run };
}

test.concurrent('the first run leaves a cache for the next, but makes no run folder for it', async (context) => {
  const { runDir, run } = setUp(context);
  expect(await run()).toEqual({ stdout: 'one', isCached: false });
  expect(existsSync(runDir)).toBe(false);
  mkdirSync(runDir);
  expect([(await run()).isCached, await run()]).toEqual([false, { stdout: 'one', isCached: true }]);
});

const SPOILERS = {
  'the bundle has changed, and not its length': ({ write }) => write('two'),
  'it is cut short': ({ cache }) => truncateSync(cache, statSync(cache).size - 20),
  'its code is damaged': ({ cache }) => writeFileSync(cache, readFileSync(cache).fill(0, statSync(cache).size - 200)),
  'it is empty': ({ cache }) => truncateSync(cache, 0),
  'another Node.js has made it': ({ cache }) =>
    writeFileSync(cache, readFileSync(cache, 'latin1').replace(/ v\d\d/, ' v99'), 'latin1'),
  'others may write it': ({ cache }) => chmodSync(cache, 0o666),
  ...(process.getuid() === 0 && { "it is another user's": ({ cache }) => chownSync(cache, 65_534, 65_534) }),
};

test.concurrent.for(Object.keys(SPOILERS))('a cache counts for nothing if %s', async (name, context) => {
  const bed = setUp(context);
  mkdirSync(bed.runDir);
  await bed.run();
  SPOILERS[name](bed);
  const stdout = name.includes('bundle') ? 'two' : 'one';
  expect(await bed.run()).toEqual({ stdout, isCached: false });
  expect(await bed.run()).toEqual({ stdout, isCached: true });
});

test.concurrent('V8 refuses one that was made under other flags, and the program runs', async (context) => {
  const { runDir, run } = setUp(context);
  mkdirSync(runDir);
  await run();
  expect(await run('--no-opt')).toEqual({ stdout: 'one', isCached: false });
});

// Runs the tests of the agents and the commands on several versions of Node.js.
// usage: npm run test:nodes [-- VERSION|FOLDER...] [-- VITEST_ARGUMENT...]
// A VERSION, such as 22, comes from conda-forge and needs micromamba. A FOLDER holds bin/node, or node.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const VERSIONS = ['20', '22', '24'];
/** The tests that start the product's own processes. */
const TESTS = ['agent', 'cli', 'control', 'fence', 'holder', 'linux', 'operations'].map((name) => `test/${name}/`);
const root = fileURLToPath(new URL('..', import.meta.url));
const cache = `${process.env.XDG_CACHE_HOME || `${homedir()}/.cache`}/ocf-mmp`;

const args = process.argv.slice(2);
const divide = args.includes('--') ? args.indexOf('--') : args.length;
const [wanted, forVitest] = [args.slice(0, divide), args.slice(divide + 1)];
const programs = (wanted.length > 0 ? wanted : VERSIONS).map((word) =>
  /^\d+(\.\d+)*$/.test(word) ? fromCondaForge(word) : inFolder(word),
);

const results = programs.map(testOn);
// The build records its Node.js for the agents, so the checkout gets this one back.
run(process.execPath, ['scripts/build.mjs']);
for (const { version, passed, seconds } of results) {
  console.log(`Node.js ${version}: ${passed ? 'passed' : 'FAILED'} in ${seconds} s`);
}
process.exitCode = results.every(({ passed }) => passed) ? 0 : 1;

function fromCondaForge(version) {
  const folder = `${cache}/nodejs-${version}`;
  if (existsSync(`${folder}/bin/node`)) return inFolder(folder);
  const create = ['create', '--yes', '--quiet', '--prefix', folder, '--override-channels', '--channel', 'conda-forge'];
  const { error, status } = spawnSync('micromamba', [...create, `nodejs=${version}`], { stdio: ['ignore', 2, 2] });
  const otherwise = 'Or name folders that hold Node.js: npm run test:nodes -- /opt/node22 /opt/node24';
  if (error)
    giveUp(`cannot run micromamba (${error.code}), which fetches Node.js ${version}. Install it. ${otherwise}`);
  if (status !== 0) giveUp(`micromamba did not get Node.js ${version} from conda-forge. See above. ${otherwise}`);
  return inFolder(folder);
}

function inFolder(folder) {
  const base = resolve(process.env.INIT_CWD ?? '.', folder);
  const program = [`${base}/bin/node`, `${base}/node`].find((path) => existsSync(path));
  return program ? realpathSync(program) : giveUp(`${base} has neither bin/node nor node.`);
}

/** test/agent/nodejs.test.ts checks that the product's processes do run on MMP_TEST_NODEJS. */
function testOn(program) {
  const version = execFileSync(program, ['--version'], { encoding: 'utf8' }).trim();
  console.log(`==> Node.js ${version}, ${program}`);
  const env = { PATH: `${dirname(program)}:${process.env.PATH}`, MMP_NODEJS: undefined, MMP_TEST_NODEJS: program };
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--project', 'main*'];
  const tests = forVitest.length > 0 ? ['test/agent/nodejs.test.ts', ...forVitest] : TESTS;
  const startMs = performance.now();
  const passed = run(program, ['scripts/build.mjs'], env) && run(program, [...vitest, ...tests], env);
  return { version, passed, seconds: Math.round((performance.now() - startMs) / 1000) };
}

function run(program, words, env = {}) {
  return spawnSync(program, words, { cwd: root, env: { ...process.env, ...env }, stdio: 'inherit' }).status === 0;
}

function giveUp(reason) {
  console.error(`test:nodes: ${reason}`);
  process.exit(2);
}

// Makes a fresh copy runnable: installs the dependencies if they are missing or outdated, then builds.
import { execFileSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const modifiedMs = (path) => statSync(cwd + path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const outdated = modifiedMs('node_modules/.package-lock.json') < modifiedMs('package-lock.json');
if (outdated || !existsSync(`${cwd}node_modules/esbuild`)) {
  // npm leaves the lock file out of what it installs from a git URL.
  const command = existsSync(`${cwd}package-lock.json`) ? ['ci'] : ['install', '--no-package-lock'];
  // Under `npm install --global` or `npm pack --dry-run`, those settings come along in the environment.
  const here = ['--global=false', '--location=project', '--dry-run=false', `--prefix=${cwd}`];
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline'];
  execFileSync('npm', [...command, ...here, ...flags], { cwd, stdio: ['ignore', 2, 2] });
}
await import('./build.mjs');

// The layers that the nodes' root is made from. Each is cached under its recipe and the layers below it.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { packageFile } from '../../../src/linux/paths.ts';
import { cachedFolder } from '../build-cache.ts';

// The mounts end with the namespace, so a root can always be removed.
const PRELUDE = `in_root() {
  env -u TMPDIR DEBIAN_FRONTEND=noninteractive LC_ALL=C unshare --mount --pid --fork --kill-child --mount-proc=root/proc \\
    chroot root bash -euc "$(cat)" bash "$@"
}`;

export const bootstrapLayer = (): string => layer('bootstrap', []);
export const backportsLayer = (): string => layer('backports', [bootstrapLayer()]);
export const openZfsLayer = (): string => layer('openzfs', [bootstrapLayer()]);
export const packagesLayer = (): string => layer('packages', [bootstrapLayer()]);

/** Runs image/NAME.sh in a new folder, with `args` as its arguments. */
export function layer(name: string, args: string[]): string {
  const recipe = readFileSync(packageFile(`test/support/san/image/${name}.sh`), 'utf8');
  const commands = recipe.replace(/^\s*# .*\n/gm, '');
  return cachedFolder(`san-${name}`, [commands, ...args], (draft: string) => {
    const logPath = `${draft}/build.log`;
    console.log(`Building the layer "${name}" of the guests' image. Its log is ${logPath}.`);
    const log = openSync(logPath, 'w');
    const script = ['-euo', 'pipefail', '-c', `${PRELUDE}\n${recipe}`, name, ...args];
    const { status } = spawnSync('bash', script, { cwd: draft, stdio: ['ignore', log, log] });
    closeSync(log);
    if (status !== 0) throw new Error(`the layer "${name}" failed:\n${readFileSync(logPath, 'utf8').slice(-6000)}`);
  });
}

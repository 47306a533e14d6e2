// A throw-away copy of this machine to install into. Only the scope's folder is shared, and the checkout is hidden.
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { packageFile } from '../../src/linux/paths.ts';
import { makeImage } from '../support/loop.ts';
import { isRoot } from '../support/requires.ts';

export const canSandbox = isRoot && readFileSync('/proc/filesystems', 'utf8').includes('overlay');

export async function makeSandbox(scope) {
  const layer = scope.path('layer');
  mkdirSync(layer);
  const init = [packageFile('test/package/sandbox-init.sh'), layer, scope.folder];
  const unshare = execa('unshare', ['--mount', '--pid', '--fork', '--kill-child', ...init]);
  scope.defer(() => (unshare.stdin.end(), unshare));
  await Promise.race([once(unshare.stdout, 'data'), unshare]);
  const pid = readFileSync(`/proc/${unshare.pid}/task/${unshare.pid}/children`, 'utf8').trim();

  // What `npm run` has set is about the checkout. The user's own npm settings stay.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_|MMP_|INIT_CWD$)/.test(name));
  const PATH = `${dirname(process.execPath)}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin`;
  const options = { env: { ...Object.fromEntries(inherited), PATH }, extendEnv: false, stdin: 'ignore' };
  const enter = (command, reject) =>
    execa('nsenter', ['-t', pid, '-m', '-p', '-r', '-w', 'bash', '-ec', command], { ...options, reject });
  const disk = makeImage(scope);
  const box = {
    disk,
    run: (command) => enter(command, false),
    sh: async (command) => (await enter(command, true)).stdout,
    /** Calls the installed agent for the pool `tank`, with no environment but its parameters. */
    agent: (action, more = '') =>
      box.run(
        `env -i OCF_RESKEY_pool=tank OCF_RESKEY_devices=${disk} OCF_RESKEY_gate=none ${more} ` +
          `/usr/lib/ocf/resource.d/mmp/pool ${action}`,
      ),
    status: async () => JSON.parse(await box.sh('mmpctl status tank --json')),
    /** Leaves one Node.js, at a path where nothing would look. */
    moveNodejs: (path) =>
      box.sh(
        `mkdir -p ${dirname(path)}; cp ${process.execPath} ${path}
         for folder in ${PATH.replaceAll(':', ' ')} /opt/node{,js}/bin; do rm -f $folder/node{,js}; done`,
      ),
  };
  await box.sh(`[ ! -d '${packageFile('.')}' ] || mount -t tmpfs hidden '${packageFile('.')}'`);
  return box;
}

// Real ZFS, from Debian's zfs-fuse. Each host has a daemon, a name and mounts of its own.
//   const host = await zfsHost(scope, 'node-a');      await host.sh('zpool create ...');      await host.kill();
// Always give `zpool import` a folder with -d: without one it reads every disk of this machine.
import { once } from 'node:events';
import { execa } from 'execa';
import { canOpen, hasTool, OWN_MOUNTS } from './loop.ts';
import { isRoot } from './requires.ts';

export const canZfs = isRoot && canOpen('/dev/fuse') && hasTool('zfs-fuse');

/** For a shell that has a mount namespace and a /run of its own. */
export const START_ZFS = `mkdir -p /run/lock; mount -t tmpfs zfs /var/lib/zfs
  setsid zfs-fuse --no-daemon --no-kstat-mount </dev/null >/dev/null 2>&1 &
  for _ in $(seq 600); do zpool list >/dev/null 2>&1 && break; sleep 0.1; done; zpool list >/dev/null`;

export async function zfsHost(scope, name) {
  const script = `read -r pid _ </proc/self/stat; mount -t proc proc /proc; mount -t tmpfs run /run; hostname ${name}
    ${START_ZFS}
    echo $pid; read -r _`;
  // The namespace ends with its first process, and that ends with its input.
  const init = execa('unshare', [...OWN_MOUNTS, '--uts', '--pid', '--fork', 'bash', '-ec', script], { reject: false });
  const kill = async () => {
    init.stdin.end();
    await init;
  };
  scope.defer(kill);
  const failed = init.then(({ stderr }) => Promise.reject(new Error(`zfs-fuse did not start: ${stderr}`)));
  const pid = String(await Promise.race([once(init.stdout, 'data'), failed])).trim();
  const enter = ['--target', pid, '--mount', '--uts', '--pid', 'bash', '-ec'];
  return { kill, sh: async (command) => (await execa('nsenter', [...enter, command])).stdout };
}

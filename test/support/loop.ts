// Images, and loop devices on them. Shared storage is one image behind a loop device for each node.
//   const image = makeImage(scope, { sizeMiB: 64, partitionsMiB: [40, 8] });
//   const disk = attachLoop(scope, image, { sectorBytes: 4096 });      disk.path, disk.partition(1), disk.detach()
//   const { folder, unmount } = mount(scope, disk.partition(1));
import { execFileSync, spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';

export const MIB = 1024 * 1024;
export const O_EXCL = 0o200;
/** For `unshare`. With its default, the namespace would keep what other tests have mounted after they unmount it. */
export const OWN_MOUNTS = ['--mount', '--propagation=slave'];
export const canLoop = process.getuid() === 0 && canOpen('/dev/loop-control') && hasTool('losetup');

export function canOpen(path) {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Runs a program and returns what it printed. A failure throws, with the program's message. */
export function tool(program, args, input = '') {
  return execFileSync(program, args, { input, encoding: 'utf8', stdio: 'pipe' }).trim();
}

export function hasTool(program) {
  return (process.env.PATH ?? '').split(':').some((folder) => existsSync(`${folder}/${program}`));
}

/** A sparse file of zeros. `partitionsMiB` gives it a GPT, for 512-byte sectors. */
export function makeImage(scope, { sizeMiB = 64, name = '', partitionsMiB = [] } = {}) {
  const path = name ? `${scope.folder}/${name}` : scope.path('disk', '.img');
  writeFileSync(path, '', { flag: 'wx' });
  truncateSync(path, sizeMiB * MIB);
  if (partitionsMiB.length > 0) {
    const script = ['label: gpt', ...partitionsMiB.map((size) => `size=${size}MiB`)].join('\n');
    tool('sfdisk', ['--quiet', '--no-reread', '--no-tell-kernel', path], script);
  }
  return path;
}

export function attachLoop(scope, image, { sectorBytes = 512, directIo = true, readOnly = false } = {}) {
  const flags = [`--sector-size=${sectorBytes}`, `--direct-io=${directIo ? 'on' : 'off'}`, ...(readOnly ? ['-r'] : [])];
  const path = tool('losetup', ['--find', '--show', '--partscan', ...flags, image]);
  const backing = () => readIfPresent(`/sys/block/${basename(path)}/loop/backing_file`);
  const ours = backing();
  let attached = true;
  const disk = {
    path,
    /** The device of a partition, numbered from 1. */
    partition(number) {
      // Not every kernel reads partition tables by itself.
      // --update stops at a gap in the numbers, such as the one before ZFS's partition 9.
      for (const action of ['--update', '--add']) {
        if (!existsSync(`${path}p${number}`)) spawnSync('partx', [action, path]);
      }
      if (!existsSync(`${path}p${number}`)) throw new Error(`${path} has no partition ${number}`);
      return `${path}p${number}`;
    },
    /** A device that is still open goes away when it is closed. */
    detach() {
      // If the test detached it by other means, its number may be somebody else's by now.
      if (attached && backing()?.startsWith(ours)) tool('losetup', ['--detach', path]);
      attached = false;
    },
  };
  scope.defer(disk.detach);
  return disk;
}

export function mount(scope, device, { options = 'defaults' } = {}) {
  // An unmount reaches the copies in other namespaces only if the mount above it is shared.
  const parent = scope.path('shared');
  mkdirSync(parent);
  tool('mount', ['-t', 'tmpfs', '--make-shared', 'shared', parent]);
  scope.defer(() => tool('umount', ['--lazy', parent]));
  const folder = `${parent}/mnt`;
  mkdirSync(folder);
  tool('mount', ['-o', options, device, folder]);
  return { folder, unmount: () => tool('umount', [folder]) };
}

function readIfPresent(path) {
  return existsSync(path) ? readFileSync(path, 'utf8').trim() : undefined;
}

// Pools with a real gate on this machine. Each has a name of its own, because /dev/mmp is shared.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { test } from 'vitest';
import { canFault, faultyDisk } from './faulty-disk.ts';
import { canLoop, hasTool, makeImage, MIB, mount, tool } from './loop.ts';
import { eventually, isAlive, makeNode } from './node.ts';
import { testIf } from './requires.ts';

export const gateNeeds = {
  loop: canLoop,
  fuse: canFault,
  xfsprogs: hasTool('mkfs.xfs'),
  e2fsprogs: hasTool('mkfs.ext4'),
};

export function concurrentIf(needs) {
  return Object.values(needs).every(Boolean) ? test.concurrent : testIf(needs);
}

/** Long enough that a busy machine does not end a lease, which is final with the fs gate. */
const INTERVAL_MS = 2000;

export function gatedPool(scope, { name = `gate${randomBytes(4).toString('hex')}`, nodeName = 'node-a' } = {}) {
  const node = makeNode(scope, nodeName);
  const pool = {
    name,
    node,
    data: (index = 0) => `/dev/mmp/${name}/${index}`,
    create: (spec, intervalMs = INTERVAL_MS) => node.ok('create', name, '--interval', `${intervalMs}`, ...spec),
    importArgs: (devices, ...flags) => [
      'import',
      name,
      ...devices.flatMap((path) => ['-d', path]),
      '--gate=fs',
      ...flags,
    ],
    import: (devices, ...flags) => node.ok(...pool.importArgs(devices, ...flags)),
    status: () => node.status(name),
    until: (wanted) => node.until(wanted, name),
    /** Kills the holder, and waits until its helper has closed the gate and gone. */
    async killHolder() {
      const { helperPid } = await pool.status();
      await node.crash(name);
      await eventually(() => !isAlive(helperPid));
    },
  };
  return pool;
}

/** An imported pool of one wrapped member, on a disk that counts what is written to its data. */
export async function countedPool(scope, { sizeMiB = 64, intervalMs = INTERVAL_MS, flags = [] } = {}) {
  const disk = await faultyDisk(scope, makeImage(scope, { sizeMiB }));
  const pool = gatedPool(scope);
  await pool.create([disk.path], intervalMs);
  await pool.import([disk.path], ...flags);
  return { ...pool, disk, dataSectors: () => disk.writtenSectors(MIB, (sizeMiB - 0.5) * MIB) };
}

/** A new file system with data that is not yet on the disk. */
export function mountDirty(scope, device, type = 'ext4') {
  tool(`mkfs.${type}`, type === 'xfs' ? ['-q', '-K', device] : ['-q', '-E', 'nodiscard,lazy_journal_init', device]);
  const mounted = mount(scope, device, { options: type === 'xfs' ? 'defaults' : 'noinit_itable' });
  writeFileSync(`${mounted.folder}/dirty`, Buffer.alloc(4 * MIB, 1));
  return mounted;
}

export function takesWrites(folder) {
  try {
    writeFileSync(`${folder}/probe`, 'x');
    return true;
  } catch (error) {
    if (['EIO', 'EROFS'].includes(error.code)) return false;
    throw error;
  }
}

/** The loop devices that lie directly on a file or device. */
export function loopsOn(path) {
  const backing = (name) => {
    try {
      return readFileSync(`/sys/block/${name}/loop/backing_file`, 'utf8').trim();
    } catch {
      return undefined;
    }
  };
  return readdirSync('/sys/block').filter((name) => backing(name) === path);
}

export function blockAttribute(device, name) {
  return readFileSync(`/sys/class/block/${basename(realpathSync(device))}/${name}`, 'utf8').trim();
}

// One holder a pool on a node: an flock on the pool's folder. The kernel drops it with the process, whatever its pid.
import { spawnSync } from 'node:child_process';
import {
  closeSync,
  constants,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { codeOf, inContext, MmpError } from '../base/errors.ts';
import { unlessGone } from '../linux/files.ts';
import { poolDir, runDir } from '../linux/paths.ts';

const LOCK_IS_TAKEN = 75;
const GONE = '.gone-';

export interface PoolLock {
  /** The folder, open. */
  readonly fd: number;
  /** False once the folder has been deleted or replaced. The lock then keeps nobody out. */
  isCurrent(): boolean;
  /** Unlocks. Unless `keep`, the folder goes first, with all that is in it. */
  release(keep?: boolean): void;
}

/** Undefined if another process has the lock. */
export function lockPool(pool: string): PoolLock | undefined {
  const path = poolDir(pool);
  const fd = openFolder(path);
  if (fd === undefined) return undefined;
  try {
    const opened = fstatSync(fd);
    if (opened.uid !== process.geteuid?.()) throw new MmpError('permission', `${path} belongs to another user`);
    const isCurrent = (): boolean => statSync(path, { throwIfNoEntry: false })?.ino === opened.ino;
    // Its last holder may have removed the folder between the open and the lock.
    if (flock(fd) && isCurrent()) {
      return {
        fd,
        isCurrent,
        release(keep = false) {
          if (!keep && isCurrent()) removeFolder(path);
          closeSync(fd);
        },
      };
    }
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  closeSync(fd);
  return undefined;
}

function openFolder(path: string): number | undefined {
  try {
    mkdirSync(runDir(), { recursive: true, mode: 0o755 });
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw inContext(`the run folder ${runDir()} is not usable (MMP_RUN_DIR names another)`, error);
  }
  try {
    return openSync(path, constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Node has no flock. The lock that flock(1) takes stays with the open folder, which this process shares. */
function flock(fd: number): boolean {
  const { status, error, stderr } = spawnSync('flock', ['-n', '-E', String(LOCK_IS_TAKEN), '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
    env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` },
    encoding: 'utf8',
  });
  if (error) throw new MmpError('not-installed', `flock cannot be run (${codeOf(error)}). Install util-linux.`);
  if (status !== 0 && status !== LOCK_IS_TAKEN) throw new MmpError('failed', `flock failed: ${stderr.trim()}`);
  return status === 0;
}

/** In one step, so that nobody sees a record without its socket and takes the holder for dead. */
function removeFolder(path: string): void {
  const doomed = `${runDir()}/${GONE}${process.pid}`;
  try {
    renameSync(path, doomed);
    rmSync(doomed, { recursive: true, force: true });
  } catch {
    // A full file system may have no room for the new name.
    rmSync(path, { recursive: true, force: true });
  }
  // Another holder may have been killed between those two steps.
  for (const name of unlessGone(() => readdirSync(runDir())) ?? []) {
    if (name.startsWith(GONE)) unlessGone(() => rmSync(`${runDir()}/${name}`, { recursive: true, force: true }));
  }
}

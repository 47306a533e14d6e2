import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

export const DEFAULT_RUN_DIR = '/run/mmp';

/** A file of this package, wherever it is installed: `packageFile('dist/holder.cjs')`. */
export function packageFile(relative: string): string {
  let folder = __dirname;
  while (!existsSync(join(folder, 'package.json')) && folder !== '/') folder = dirname(folder);
  return join(folder, relative);
}

/** This node's volatile state. */
export function runDir(): string {
  return resolve(process.env.MMP_RUN_DIR || DEFAULT_RUN_DIR);
}

/** The state of one pool on this node. Pool names start with a letter or digit, so `.NAME` is free for other uses. */
export function poolDir(pool: string): string {
  return join(runDir(), pool);
}

/** The helper's program, and so the name of its process. */
export const HELPER_NAME = 'mmp-helper';

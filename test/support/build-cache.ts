// What the test beds compile or download is kept outside the repository, under a name that follows its inputs.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename } from 'node:path';
import { packageFile } from '../../src/linux/paths.ts';
import { tool } from './loop.ts';

const root = `${process.env.XDG_CACHE_HOME || `${homedir()}/.cache`}/ocf-mmp`;

/** The folder that `fill` made from these inputs, now or earlier. Several processes may race for it. */
export function cachedFolder(name, inputs, fill) {
  const hash = inputs.reduce((sum, input) => sum.update(input), createHash('sha256')).digest('hex');
  const folder = `${root}/${name}-${hash.slice(0, 12)}`;
  if (existsSync(folder)) return folder;
  mkdirSync(root, { recursive: true });
  const draft = mkdtempSync(`${folder}.`);
  try {
    fill(draft);
    renameSync(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** Compiles test/support/STEM.c, and returns the program. */
export function compiled(stem: string, flags: string[] = []): string {
  const source = packageFile(`test/support/${stem}.c`);
  const name = basename(stem);
  const folder = cachedFolder(name, [readFileSync(source), ...flags], (draft) =>
    tool('cc', ['-O2', '-Wall', '-Wextra', '-Werror', '-o', `${draft}/${name}`, source, ...flags]),
  );
  return `${folder}/${name}`;
}

// Glob libraries pass over device nodes or stat every match, which a hung disk would block. This only lists folders.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import picomatch from 'picomatch';
import { codeOf } from '../base/errors.ts';

export function isGlob(pattern: string): boolean {
  return picomatch.scan(pattern).isGlob;
}

/** The paths that match an absolute pattern. Each wildcard stays within one folder level. */
export async function expandGlob(pattern: string): Promise<string[]> {
  let paths = ['/'];
  for (const segment of pattern.split('/').filter(Boolean)) {
    const matches = picomatch(segment);
    const step = async (folder: string): Promise<string[]> =>
      isGlob(segment) ? listFolder(folder, (name) => matches(name) || name === segment) : [join(folder, segment)];
    paths = (await Promise.all(paths.map(step))).flat();
  }
  return paths;
}

/** The paths in a folder. None, if it is missing or is no folder. */
export async function listFolder(folder: string, wanted: (name: string) => boolean = () => true): Promise<string[]> {
  try {
    const names = await readdir(folder);
    return names
      .filter(wanted)
      .sort()
      .map((name) => join(folder, name));
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return [];
    throw error;
  }
}

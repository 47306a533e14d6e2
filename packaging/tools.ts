// The build machine's programs.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { codeOf } from '../src/base/errors.ts';

export function hasTool(program: string): boolean {
  return (process.env.PATH ?? '').split(':').some((folder) => existsSync(join(folder, program)));
}

/** Returns what it printed. */
export function run(program: string, args: readonly string[], cwd?: string): string {
  try {
    return execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') throw new Error(`${program} is missing. Install it.`, { cause: error });
    const complaint = (error as { stderr?: string }).stderr?.trim() || String(error);
    throw new Error(`${basename(program)} failed: ${complaint}`, { cause: error });
  }
}

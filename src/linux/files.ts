// Small files that other processes write, replace or remove at any moment.
import { promises, readFileSync, renameSync, unlinkSync, writeFileSync } from 'node:fs';
import { codeOf } from '../base/errors.ts';

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ESRCH'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** For /proc and /sys, where things come and go, and each driver has an errno of its own for what it lacks. */
export function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** A reader finds the old text or the new, never a part. It is not flushed: the run folder does not outlast a boot. */
export async function replaceFile(path: string, text: string, mode?: number): Promise<void> {
  await promises.writeFile(draftOf(path), text, { mode });
  await promises.rename(draftOf(path), path);
}

export function replaceFileSync(path: string, content: string | Buffer, mode?: number): void {
  try {
    writeFileSync(draftOf(path), content, { mode });
    renameSync(draftOf(path), path);
  } catch (error) {
    // It may have taken the last of the room.
    unlessGone(() => unlinkSync(draftOf(path)));
    throw error;
  }
}

function draftOf(path: string): string {
  return `${path}~${process.pid}`;
}

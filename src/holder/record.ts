// What a holder leaves in its pool's folder, so that it is missed if it dies.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { bootId } from '../boot-id.ts';
import { codeOf } from '../errors.ts';
import { poolDir } from '../paths.ts';
import { parseObject } from './lines.ts';

export interface HolderRecord {
  readonly pid: number;
  /** With the boot, this tells the holder from a later process that has its pid. */
  readonly startTicks: string;
  readonly bootId: string;
  /** Whether it got as far as owning the pool. */
  readonly owned: boolean;
}

export function recordPath(pool: string): string {
  return join(poolDir(pool), 'holder.json');
}

export function ownRecord(owned: boolean): HolderRecord {
  return { pid: process.pid, startTicks: startTicksOf('self') ?? '', bootId: bootId(), owned };
}

/** Undefined if no holder of this boot has left one. */
export function readRecord(pool: string): HolderRecord | undefined {
  const text = readIfPresent(recordPath(pool));
  if (text === undefined) return undefined;
  // A record that cannot be understood may still stand for an open gate.
  const unknown = { pid: 0, startTicks: '', bootId: bootId(), owned: true };
  const record: HolderRecord = { ...unknown, ...parseObject(text) };
  return record.bootId === unknown.bootId ? record : undefined;
}

export function isRunning({ pid, startTicks }: Pick<HolderRecord, 'pid' | 'startTicks'>): boolean {
  return Number.isInteger(pid) && pid > 1 && startTicksOf(pid) === startTicks;
}

export function startTicksOf(pid: number | 'self'): string | undefined {
  const stat = readIfPresent(`/proc/${pid}/stat`);
  // The command's name, in brackets, may itself hold blanks and brackets.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ESRCH'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

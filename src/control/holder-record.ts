// What a holder leaves in its pool's folder, so that it is missed if it dies.
import { join } from 'node:path';
import { bootId } from '../linux/boot-id.ts';
import { readIfPresent } from '../linux/files.ts';
import { poolDir } from '../linux/paths.ts';
import { startTicksOf } from '../linux/processes.ts';
import { parseObject } from './lines.ts';

export interface HolderRecord {
  readonly pid: number;
  /** With the boot, this tells the holder from a later process that has its pid. */
  readonly startTicks: string;
  readonly bootId: string;
  /** Whether it got as far as owning the pool. */
  readonly owned: boolean;
  /** Whether it was asked only to read. */
  readonly readOnly?: boolean;
}

export function recordPath(pool: string): string {
  return join(poolDir(pool), 'holder.json');
}

export function ownRecord(owned: boolean): HolderRecord {
  return { pid: process.pid, startTicks: startTicksOf('self') ?? '', bootId: bootId(), owned };
}

/** No other holder of this boot has it. */
export function nameOfHolder({ pid, startTicks }: HolderRecord): string {
  return `${pid} ${startTicks}`;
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

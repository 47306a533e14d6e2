// Questions to the holder of a pool on this node. None of them touches a disk from the caller's process.
import { existsSync, readdirSync } from 'node:fs';
import { inContext } from '../errors.ts';
import { nodeName } from '../node-name.ts';
import { runDir } from '../paths.ts';
import { ask, NoAnswerError, NoHolderError } from './ask.ts';
import type { History, PacemakerResource, PoolStatus, Requests, Tunables } from './messages.ts';
import { readRecord } from './record.ts';

export const ANSWER_TIMEOUT_MS = 10_000;

export async function poolStatus(pool: string, timeoutMs = ANSWER_TIMEOUT_MS): Promise<PoolStatus> {
  const absent = (): PoolStatus => ({ pool, state: 'exported', node: nodeName(), devices: [] });
  for (let suspectPid: number | undefined; ;) {
    try {
      return await ask(pool, 'status', {}, { timeoutMs });
    } catch (error) {
      if (!(error instanceof NoHolderError || error instanceof NoAnswerError)) throw error;
      const record = readRecord(pool);
      if (error instanceof NoAnswerError) {
        return { ...absent(), state: 'unresponsive', pid: record?.pid, reason: `${error.message} Export the pool.` };
      }
      if (!record?.owned) return absent();
      // The record may be that of a holder which started after the question, so it is asked once more.
      if (record.pid === suspectPid) {
        return { ...absent(), state: 'died', reason: `its holder (pid ${record.pid}) has died. Export the pool.` };
      }
      suspectPid = record.pid;
    }
  }
}

export function checkPool(pool: string, timeoutMs = 3 * ANSWER_TIMEOUT_MS): Promise<PoolStatus> {
  return askTo('confirm', pool, 'check', {}, timeoutMs);
}

export function clearPool(pool: string, keepCounters: boolean): Promise<PoolStatus> {
  return askTo('clear', pool, 'clear', { keepCounters }, 12 * ANSWER_TIMEOUT_MS);
}

export function reconfigurePool(
  pool: string,
  tunables: Tunables,
  resource?: PacemakerResource,
  timeoutMs = ANSWER_TIMEOUT_MS,
): Promise<PoolStatus> {
  return askTo('reconfigure', pool, 'tune', { tunables, resource }, timeoutMs);
}

export function poolHistory(pool: string): Promise<History> {
  return askTo('show the history of', pool, 'history', {}, ANSWER_TIMEOUT_MS);
}

/** The pools that have, or had, a holder on this node. */
export function localPools(): string[] {
  const entries = existsSync(runDir()) ? readdirSync(runDir(), { withFileTypes: true }) : [];
  return entries
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith('.'))
    .map((entry) => entry.name)
    .sort();
}

async function askTo<Op extends keyof Requests>(
  verb: string,
  pool: string,
  op: Op,
  args: Requests[Op]['args'],
  timeoutMs: number,
): Promise<Requests[Op]['result']> {
  try {
    return await ask(pool, op, args, { timeoutMs });
  } catch (error) {
    throw inContext(`cannot ${verb} ${pool}`, error);
  }
}

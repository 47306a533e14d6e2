// Questions to the holder of a pool on this node. None of them touches a disk from the caller's process.
import { existsSync, readdirSync } from 'node:fs';
import { attempting, refusal } from '../base/errors.ts';
import { nodeName } from '../linux/node-name.ts';
import { runDir } from '../linux/paths.ts';
import type { PacemakerResource, Tunables } from '../settings/request.ts';
import { ask, NoAnswerError, NoHolderError } from './ask.ts';
import { gateMappings } from './gate-mappings.ts';
import { findHolders } from './holder-processes.ts';
import { readRecord } from './holder-record.ts';
import type { History, PoolStatus, Requests } from './messages.ts';

export const ANSWER_TIMEOUT_MS = 10_000;

const RETRY_MS = 20;

/** `exported` rests on the processes and the kernel, because the run folder may have been deleted. */
export async function poolStatus(pool: string, timeoutMs = ANSWER_TIMEOUT_MS): Promise<PoolStatus> {
  const deadlineMs = process.uptime() * 1000 + timeoutMs;
  const leftMs = (): number => deadlineMs - process.uptime() * 1000;
  for (let status = await holderStatus(pool, timeoutMs); ; status = await holderStatus(pool, Math.max(1, leftMs()))) {
    if (status.state !== 'exported' && status.state !== 'died') return status;
    const [pid] = findHolders(pool);
    if (pid === undefined) {
      if (status.state === 'died' || !gateMappings().some((mapping) => mapping.pool === pool)) return status;
      return { ...status, state: 'died', reason: 'its holder has gone, and has left a gate. Export the pool.' };
    }
    if (leftMs() < 2 * RETRY_MS) {
      const reason = `its holder (pid ${pid}) runs, and has no control socket in ${runDir()}. Export the pool.`;
      return { ...status, state: 'unresponsive', pid, reason };
    }
    // It is starting, ending, or about to put its files back.
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/** By the run folder alone, which is cheap. For those who only watch. */
export async function holderStatus(pool: string, timeoutMs = ANSWER_TIMEOUT_MS): Promise<PoolStatus> {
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

/** Of every pool that is not exported on this node. */
export async function localStatuses(timeoutMs?: number): Promise<PoolStatus[]> {
  const pools = new Set([...localPools(), ...gateMappings().map(({ pool }) => pool)]);
  const all = await Promise.all([...pools].sort().map((pool) => poolStatus(pool, timeoutMs)));
  return all.filter(({ state }) => state !== 'exported');
}

/** The pools that have, or had, a holder on this node. */
export function localPools(): string[] {
  const entries = existsSync(runDir()) ? readdirSync(runDir(), { withFileTypes: true }) : [];
  return entries
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith('.'))
    .map((entry) => entry.name)
    .sort();
}

function askTo<Op extends keyof Requests>(
  verb: string,
  pool: string,
  op: Op,
  args: Requests[Op]['args'],
  timeoutMs: number,
): Promise<Requests[Op]['result']> {
  const answer = ask(pool, op, args, { timeoutMs }).catch(async (error: unknown) => {
    // A pool whose holder has died is still imported.
    const status = error instanceof NoHolderError ? await holderStatus(pool, timeoutMs) : undefined;
    throw status?.state === 'died' && status.reason ? refusal(status.reason) : error;
  });
  return attempting(`cannot ${verb} ${pool}`, answer);
}

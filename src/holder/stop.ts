// Ends whatever this node has of a pool: a working holder, a frozen one, or what a dead one left.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, inContext, MmpError } from '../errors.ts';
import { removeLeftovers } from '../gate/leftovers.ts';
import { detachLoops } from '../gate/loops.ts';
import { poolDir } from '../paths.ts';
import { ask, NoHolderError } from './ask.ts';
import { ANSWER_TIMEOUT_MS, poolStatus } from './client.ts';
import { lockPool } from './pool-lock.ts';
import { isRunning, readRecord } from './record.ts';

export interface Exported {
  readonly wasHeld: boolean;
  /** Whether the disks were marked, so that the next import need not wait. */
  readonly clean: boolean;
}

const RETRY_MS = 20;

/** With `pid`, a holder that has come after that one is left alone. */
export async function exportPool(pool: string, timeoutMs = 60_000, pid?: number): Promise<Exported> {
  const deadlineMs = performance.now() + timeoutMs;
  const leftMs = (): number => Math.max(1, deadlineMs - performance.now());
  let wasHeld = false;
  try {
    while (existsSync(poolDir(pool))) {
      const { state } = await poolStatus(pool, Math.min(ANSWER_TIMEOUT_MS, leftMs() / 2));
      if (pid !== undefined && (readRecord(pool)?.pid ?? pid) !== pid) break;
      wasHeld ||= state !== 'exported';
      if (state === 'unresponsive') killHolder(pool);
      else if (state === 'exported' || state === 'died') await cleanUp(pool);
      else {
        const answer = await ask(pool, 'export', { pid }, { timeoutMs: leftMs() }).catch(unlessGone);
        // They take no I/O, so they are no reason for a stop to fail.
        await Promise.allSettled([detachLoops(answer?.stranded ?? [], leftMs())]);
        if (answer && !answer.leftovers) return { wasHeld, clean: answer.clean };
      }
      if (!existsSync(poolDir(pool))) break;
      if (performance.now() > deadlineMs) throw new MmpError('failed', 'its holder does not end.');
      await sleep(RETRY_MS);
    }
    return { wasHeld, clean: false };
  } catch (error) {
    throw inContext(`cannot export ${pool}`, error);
  }
}

function unlessGone(error: unknown): undefined {
  if (!(error instanceof NoHolderError)) throw error;
}

/** Its helper closes the gate when it goes, if the deadline has not done so already. */
function killHolder(pool: string): void {
  const record = readRecord(pool);
  try {
    if (record && isRunning(record)) process.kill(record.pid, 'SIGKILL');
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

async function cleanUp(pool: string): Promise<void> {
  const lock = lockPool(pool);
  if (!lock) return;
  let removed = false;
  try {
    await removeLeftovers(pool);
    removed = true;
  } finally {
    lock.release(!removed);
  }
}

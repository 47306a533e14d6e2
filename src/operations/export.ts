// Ends whatever this node has of a pool: a working holder, a frozen one, or what a dead one left.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { inContext, MmpError } from '../base/errors.ts';
import { ask, NoHolderError } from '../control/ask.ts';
import { ANSWER_TIMEOUT_MS, poolStatus } from '../control/client.ts';
import { findHolders } from '../control/holder-processes.ts';
import { readRecord } from '../control/holder-record.ts';
import type { WriterStatus } from '../control/messages.ts';
import { lockPool } from '../control/pool-lock.ts';
import { removeLeftovers, type Warn } from '../gate/leftovers.ts';
import { detachLoops } from '../gate/loops.ts';
import { monotonicMs } from '../linux/monotonic-clock.ts';
import { poolDir } from '../linux/paths.ts';
import { isRunning, signalIfRunning, startTicksOf } from '../linux/processes.ts';

export interface Exported {
  readonly wasHeld: boolean;
  /** Whether the disks were marked, so that the next import need not wait. */
  readonly clean: boolean;
  /** What has stayed behind without doing harm. */
  readonly warnings: readonly string[];
  /** Only of a read-only import. */
  readonly writer?: WriterStatus;
}

const RETRY_MS = 20;

/** With `pid`, a holder that has come after that one is left alone. */
export async function exportPool(pool: string, timeoutMs = 60_000, pid?: number): Promise<Exported> {
  const deadlineMs = monotonicMs() + timeoutMs;
  const leftMs = (): number => Math.max(1, deadlineMs - monotonicMs());
  const warnings: string[] = [];
  let wasHeld = false;
  try {
    for (;;) {
      const { state } = await poolStatus(pool, Math.min(ANSWER_TIMEOUT_MS, leftMs() / 2));
      if (pid !== undefined && (readRecord(pool)?.pid ?? pid) !== pid) break;
      if (state === 'exported' && !existsSync(poolDir(pool))) break;
      wasHeld ||= state !== 'exported';
      if (state === 'unresponsive') killHolder(pool);
      else if (state === 'exported' || state === 'died') {
        if (await cleanUp(pool, (message) => warnings.push(message))) break;
      } else {
        const answer = await ask(pool, 'export', { pid }, { timeoutMs: leftMs() }).catch(unlessNoHolder);
        // They take no I/O, so they are no reason for a stop to fail.
        await Promise.allSettled([detachLoops(answer?.stranded ?? [], leftMs())]);
        if (answer && !answer.leftovers) return { wasHeld, clean: answer.clean, warnings, writer: answer.writer };
      }
      if (monotonicMs() > deadlineMs) throw new MmpError('failed', 'its holder does not end.');
      await sleep(RETRY_MS);
    }
    return { wasHeld, clean: false, warnings };
  } catch (error) {
    throw inContext(`cannot export ${pool}`, error);
  }
}

function unlessNoHolder(error: unknown): undefined {
  if (!(error instanceof NoHolderError)) throw error;
}

/** Its helper closes the gate when it goes, if the deadline has not done so already. */
function killHolder(pool: string): void {
  const found = findHolders(pool).map((pid) => ({ pid, startTicks: startTicksOf(pid) ?? '' }));
  const record = readRecord(pool);
  for (const holder of record && isRunning(record) ? [record] : found) signalIfRunning(holder, 'SIGKILL');
}

/** False if another process has the lock, or may have the gate. */
async function cleanUp(pool: string, warn: Warn): Promise<boolean> {
  const lock = lockPool(pool);
  if (!lock) return false;
  let removed = false;
  try {
    const isClear = await removeLeftovers(pool, warn);
    removed = true;
    return isClear;
  } finally {
    lock.release(!removed);
  }
}

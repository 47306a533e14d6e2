// The holder process. Its launcher sends the request on stdin, and hears of progress and the outcome on stdout.
import { writeFileSync } from 'node:fs';
import { setPriority } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.ts';
import { errorReply, onJsonLines, sendLine } from '../control/lines.ts';
import { lockPool } from '../control/pool-lock.ts';
import { Holder } from '../holder/holder.ts';
import { openLog } from '../linux/log.ts';
import type { ImportRequest } from '../settings/request.ts';

const FLUSH_TIMEOUT_MS = 1000;

let holder: Holder | undefined;
let started = false;
let staying = false;
let stuck = false;

// The launcher may be gone at any moment, and that is noticed on stdin.
for (const stream of [process.stdin, process.stdout, process.stderr]) stream.on('error', () => undefined);
onJsonLines<ImportRequest | { stay: true }>(process.stdin, (message) => {
  if ('stay' in message) void stay();
  else if (!started) {
    started = true;
    hold(message).then(
      (status) => process.exit(status),
      (error) => leaveWith(errorReply(error)).then(() => process.exit(1)),
    );
  }
});
process.stdin.on('close', () => staying || stop());
process.on('SIGTERM', stop).on('SIGINT', stop);
process.on('SIGHUP', () => undefined);
// An ordinary exit would wait for the thread that hangs on the log.
process.on('exit', () => stuck && process.kill(process.pid, 'SIGKILL'));

async function hold(request: ImportRequest): Promise<number> {
  const lock = lockPool(request.pool);
  if (!lock) return leaveWith({ result: 'locked' }).then(() => 0);
  const log = openLog(request.pool);
  const flush = async (): Promise<void> => {
    const flushed = Promise.all([log.flush(), holder?.flushReplies()]);
    stuck = await Promise.race([flushed.then(() => false), sleep(FLUSH_TIMEOUT_MS, true)]);
  };
  process.on('uncaughtException', (error) => {
    log.logger.error({ err: error }, `the holder has crashed: ${messageOf(error)}`);
    // Nothing can be trusted now. The helper closes the gate when this process ends.
    void flush().then(() => process.exit(1));
  });
  askForPriority();

  holder = new Holder(request, lock, log);
  try {
    const result = await holder.import((progress) => sendLine(process.stdout, { progress }));
    sendLine(process.stdout, { result });
  } catch (error) {
    log.logger.warn(`import failed: ${messageOf(error)}`);
    await Promise.allSettled([holder.export()]);
    await flush();
    throw error;
  }
  await holder.finished;
  // The answer to the export is sent just after it has finished.
  await new Promise(setImmediate);
  await flush();
  return 0;
}

async function stay(): Promise<void> {
  staying = true;
  // A helper that fails here has died, and that is a fault of its own.
  await Promise.allSettled([holder?.confirm()]);
  sendLine(process.stdout, { staying });
}

/** A refused export is logged, and the heartbeat goes on. */
function stop(): void {
  if (holder) void Promise.allSettled([holder.export()]);
  else if (!started) process.exit(2);
}

function leaveWith(reply: object): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${JSON.stringify(reply)}\n`, () => resolve()));
}

function askForPriority(): void {
  for (const ask of [(): void => setPriority(-10), (): void => writeFileSync('/proc/self/oom_score_adj', '-1000')]) {
    try {
      ask();
    } catch {
      // Not allowed without privileges. The helper's deadline keeps a starved holder safe.
    }
  }
}

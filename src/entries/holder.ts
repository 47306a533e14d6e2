// The holder process. Its launcher sends the request on stdin, and hears of progress and the outcome on stdout.
// One that the controller has started in advance has a socket in place of both.
import { writeFileSync } from 'node:fs';
import { setPriority } from 'node:os';
import { finished, type Readable, type Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.ts';
import type { LaunchOrder } from '../control/launch.ts';
import { errorReply, onJsonLines, sendLine } from '../control/lines.ts';
import { lockPool } from '../control/pool-lock.ts';
import { awaitLauncher, READY_VARIABLE } from '../control/ready-holder.ts';
import { Holder } from '../holder/holder.ts';
import { hasDefaultFlags, NO_OPTIMIZER, setFlags, SMALL_HEAP } from '../holder/v8-flags.ts';
import { openLog } from '../linux/log.ts';
import { monotonicMs } from '../linux/monotonic-clock.ts';
import type { ImportRequest } from '../settings/request.ts';

declare const keepCompiledCode: () => void;

const FLUSH_TIMEOUT_MS = 1000;
/** What can wait leaves the processor to the launcher, and to the resource that starts next. */
const SETTLE_MS = 500;

let holder: Holder | undefined;
let started = false;
let staying = false;
let stuck = false;
let toLauncher: Writable = process.stdout;

// The launcher may be gone at any moment, and that is noticed on its input.
for (const stream of [process.stdin, process.stdout, process.stderr]) stream.on('error', () => undefined);
if (process.env[READY_VARIABLE]) void standBy();
else obey(process.stdin);
process.on('SIGTERM', stop).on('SIGINT', stop);
process.on('SIGHUP', () => undefined);
// An ordinary exit would wait for the thread that hangs on the log.
process.on('exit', () => stuck && process.kill(process.pid, 'SIGKILL'));

/** Until a launcher connects, stdin is the controller's. */
async function standBy(): Promise<void> {
  process.stdin.on('close', stop).resume();
  const socket = await awaitLauncher(process.argv[2] ?? '');
  process.stdin.off('close', stop);
  toLauncher = socket.on('error', () => undefined);
  obey(socket);
}

function obey(launcher: Readable): void {
  onJsonLines<LaunchOrder | { stay: true }>(launcher, (message) => {
    if ('stay' in message) void stay();
    else if (!started) {
      started = true;
      hold(takeOver(message)).then(
        (status) => process.exit(status),
        (error) => leaveWith(errorReply(error)).then(() => process.exit(1)),
      );
    }
  });
  finished(launcher, { writable: false }, () => staying || stop());
}

/** Becomes what this process would be if the launcher had started it. */
function takeOver({ launcher, ...request }: LaunchOrder): ImportRequest {
  if (!launcher) return request;
  for (const name of Object.keys(process.env)) if (!(name in launcher.environment)) delete process.env[name];
  Object.assign(process.env, launcher.environment);
  const idleMs = process.uptime() * 1000 - (monotonicMs() - launcher.sentAtMs);
  return { ...request, timeoutMs: request.timeoutMs === undefined ? undefined : request.timeoutMs + idleMs };
}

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
    const result = await holder.import((progress) => {
      sendLine(toLauncher, { progress });
      if (progress.phase === 'waiting') void setFlags(NO_OPTIMIZER);
    });
    sendLine(toLauncher, { result });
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
  sendLine(toLauncher, { staying });
  if (hasDefaultFlags()) keepCompiledCode();
  await sleep(SETTLE_MS);
  await setFlags([...NO_OPTIMIZER, ...SMALL_HEAP]);
}

/** A refused export is logged, and the heartbeat goes on. */
function stop(): void {
  if (holder) void Promise.allSettled([holder.export()]);
  else if (!started) process.exit(2);
}

function leaveWith(reply: object): Promise<void> {
  return new Promise((resolve) => toLauncher.write(`${JSON.stringify(reply)}\n`, () => resolve()));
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

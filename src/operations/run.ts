// Import, run a command, export: flock(1) across machines.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { inContext, messageOf, MmpError, refusal } from '../base/errors.ts';
import { ask, NoHolderError } from '../control/ask.ts';
import { launchHolder, type LaunchOptions } from '../control/launch.ts';
import type { LeaseProgress } from '../control/messages.ts';
import { packageFile } from '../linux/paths.ts';
import { POLL_MS } from '../protocol/timing.ts';
import type { ImportRequest } from '../settings/request.ts';
import { exportPool } from './export.ts';

/** A process that waits for held I/O dies only once the export has failed that I/O. */
const DYING_MS = 2000;

export interface RunOptions extends LaunchOptions {
  /** Called when the pool is held. From then on, signals go to the command. */
  readonly onHeld?: () => void;
}

/** Resolves with the command's exit status. Rejects if it had to be killed. */
export async function runWithPool(
  request: ImportRequest,
  command: readonly string[],
  options: RunOptions,
): Promise<number> {
  const { pool } = request;
  const holderPid = await importAlone(request, options);
  // The holder exports by itself at the hang-up, and the next command on this node may have imported by now.
  const exportOurs = (): Promise<unknown> => exportPool(pool, undefined, holderPid);
  options.onHeld?.();
  const hangUp = new AbortController();
  let status: number;
  try {
    status = await supervise(pool, command, await pin(pool, hangUp.signal), hangUp.signal);
  } catch (error) {
    hangUp.abort();
    const exported = await exportOurs().then(
      () => '',
      (refusal) => ` Also, ${messageOf(refusal)}`,
    );
    throw inContext(`cannot run on ${pool}`, refusal(messageOf(error) + exported));
  }
  hangUp.abort();
  await exportOurs();
  return status;
}

/** Two commands must not share one import, or they would not exclude each other. Returns the holder's pid. */
async function importAlone(request: ImportRequest, options: LaunchOptions): Promise<number | undefined> {
  const untilMs = performance.now() + (request.ownerWaitMs ?? 0);
  const ownerWaitMs = (): number => Math.max(0, untilMs - performance.now());
  for (;;) {
    const { status, already } = await launchHolder({ ...request, ownerWaitMs: ownerWaitMs() }, options);
    if (!already) return status.pid;
    if (options.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    if (ownerWaitMs() === 0) {
      throw refusal(`cannot run on ${request.pool}: it is already imported on this node. Export it first.`);
    }
    await sleep(POLL_MS);
  }
}

/** The command inherits this connection, as it does flock's lock: the pool is kept until the last copy is closed. */
function pin(pool: string, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    ask(pool, 'pin', {}, { timeoutMs: Infinity, signal, onProgress: (_, socket) => resolve(socket) }).catch(reject);
  });
}

async function supervise(
  pool: string,
  command: readonly string[],
  pinned: Socket,
  signal: AbortSignal,
): Promise<number> {
  const supervisor = spawn(packageFile('native/build/mmp-run'), command, {
    stdio: ['inherit', 'inherit', 'inherit', 'pipe', pinned],
    env: { ...process.env, MMP_POOL: pool },
  });
  await once(supervisor, 'spawn');
  forwardSignals(supervisor);
  const channel = supervisor.stdio[3] as Duplex;
  // A write fails only when the supervisor is gone, which its exit tells.
  channel.on('error', () => undefined);

  let cause = 'it was not renewed in time';
  const onProgress = ({ untilMs, intervalMs }: LeaseProgress): void => {
    channel.write(`${Math.floor(untilMs - Math.min(intervalMs / 4, 250))}\n`);
  };
  ask(pool, 'lease', {}, { timeoutMs: Infinity, signal, onProgress }).catch((error) => {
    cause = error instanceof NoHolderError ? 'the holder is gone' : messageOf(error);
    channel.end();
  });

  const closed = once(supervisor, 'close') as Promise<[number | null, NodeJS.Signals | null]>;
  const outcome = await new Promise<'lost' | Awaited<typeof closed>>((resolve) => {
    channel.once('data', () => resolve('lost'));
    void closed.then(resolve);
  });
  if (outcome !== 'lost') return outcome[0] ?? 128 + constants.signals[outcome[1] ?? 'SIGKILL'];
  await Promise.race([closed, sleep(DYING_MS, undefined, { ref: false })]);
  throw refusal(`the lease was lost, so the command was killed: ${cause.replace(/\.$/, '')}.`);
}

function forwardSignals(supervisor: ChildProcess): void {
  for (const name of ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT'] as const) {
    // A terminal sends these two to the command itself.
    const typed = (name === 'SIGINT' || name === 'SIGQUIT') && process.stdin.isTTY;
    process.on(name, () => typed || supervisor.kill(name));
  }
}

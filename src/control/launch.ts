// Starts a holder, and stays with it until it has the pool.
import { resolve as resolvePath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inContext, MmpError } from '../base/errors.ts';
import { gist } from '../base/text.ts';
import { monotonicMs } from '../linux/monotonic-clock.ts';
import type { ImportRequest } from '../settings/request.ts';
import { poolStatus } from './client.ts';
import { daemonEnvironment, newHolder } from './holder-link.ts';
import { onJsonLines, sendLine } from './lines.ts';
import type { ImportProgress, PoolStatus, Reply } from './messages.ts';

export interface LaunchOptions {
  readonly onProgress?: (progress: ImportProgress) => void;
  readonly signal?: AbortSignal;
}

/** What a new holder reports: its status, or that another process has the pool's lock. */
export type LaunchResult = PoolStatus | 'locked';

/** What a new holder is told. It may have been started earlier, and by another process. */
export interface LaunchOrder extends ImportRequest {
  /** `sentAtMs`: since when `timeoutMs` has been running, on the monotonic clock. */
  readonly launcher?: { readonly sentAtMs: number; readonly environment: NodeJS.ProcessEnv };
}

const RETRY_MS = 50;
const CONFIRM_TIMEOUT_MS = 5000;

/** `already`: this node had the pool, so none was started. */
export async function launchHolder(
  request: ImportRequest,
  options: LaunchOptions = {},
): Promise<{ status: PoolStatus; already: boolean }> {
  const deadlineMs = monotonicMs() + (request.timeoutMs ?? Infinity);
  const leftMs = (): number | undefined => (deadlineMs < Infinity ? deadlineMs - monotonicMs() : undefined);
  // The holder runs from the root folder.
  const devices = request.devices.map((spec) => resolvePath(spec));
  const watchdog = request.watchdog && resolvePath(request.watchdog);
  try {
    for (;;) {
      const status = await poolStatus(request.pool);
      if (status.state === 'online' || status.state === 'degraded' || status.state === 'read-only') {
        if ((status.state === 'read-only') === (request.readOnly ?? false)) return { status, already: true };
        throw new MmpError('failed', `it is imported ${modeOf(status)} on this node. Export it first.`);
      }
      if (status.state === 'exported' || status.state === 'died') {
        const result = await launch({ ...request, devices, watchdog, timeoutMs: leftMs() }, options);
        if (result !== 'locked') return { status: result, already: false };
      } else if (status.state !== 'importing' && status.state !== 'exporting') {
        throw new MmpError('failed', `it is ${status.state} on this node: ${status.reason}`);
      }
      if (options.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
      if (monotonicMs() > deadlineMs) {
        const deed = status.state === 'exporting' ? 'an export' : 'an earlier import';
        throw new MmpError('timeout', `${deed} is still under way here.`);
      }
      await sleep(RETRY_MS);
    }
  } catch (error) {
    throw inContext(`cannot import ${request.pool}`, error);
  }
}

function modeOf({ writer }: PoolStatus): string {
  return writer ? 'read-only' : 'for writing';
}

async function launch(request: ImportRequest, { onProgress, signal }: LaunchOptions): Promise<LaunchResult> {
  const sentAtMs = monotonicMs();
  const holder = await newHolder(request.pool, request.resource !== undefined);
  // A holder whose input ends before it is told to stay gives the import up, and cleans up.
  const abandon = (): void => void holder.input.end();
  signal?.addEventListener('abort', abandon);

  return new Promise<LaunchResult>((resolve, reject) => {
    let complaint = '';
    let last: Reply<LaunchResult> | undefined;
    /** Once the holder is told to stay, the import has succeeded, whatever happens next. */
    let staying: PoolStatus | undefined;
    const leave = (status: PoolStatus): void => {
      holder.leave();
      resolve(status);
    };
    holder.errors?.setEncoding('utf8').on('data', (text: string) => (complaint = (complaint + text).slice(0, 2000)));
    for (const stream of [holder.input, holder.output, holder.errors])
      stream?.on('error', (error: Error) => (complaint ||= error.message));
    holder.ended.then((how) => {
      if (staying) resolve(staying);
      else if (last && 'error' in last) reject(new MmpError(last.error.failure, last.error.message));
      else if (signal?.aborted) reject(new MmpError('cancelled', 'cancelled'));
      else if (last && 'result' in last) resolve(last.result);
      else reject(new MmpError('failed', `the holder ended${how ? ` (${how})` : ''}. ${gist(complaint)}`.trim()));
    }, reject);
    onJsonLines<Reply<LaunchResult>>(holder.output, (reply) => {
      if (staying) return leave(staying);
      if ('progress' in reply) return onProgress?.(reply.progress as ImportProgress);
      last = reply;
      if ('error' in reply || reply.result === 'locked' || signal?.aborted) return;
      sendLine(holder.input, { stay: true });
      staying = reply.result;
      // It answers when its failmode is in force.
      holder.input.end(() => setTimeout(leave, CONFIRM_TIMEOUT_MS, reply.result as PoolStatus).unref());
    });
    const order: LaunchOrder = { ...request, launcher: { sentAtMs, environment: daemonEnvironment() } };
    sendLine(holder.input, order);
    if (signal?.aborted) abandon();
  }).finally(() => signal?.removeEventListener('abort', abandon));
}

// One request to a holder. Loads nothing but Node's own modules, because the agent's monitor goes through here.
import { closeSync, constants, openSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { codeOf, MmpError } from '../base/errors.ts';
import { poolDir } from '../linux/paths.ts';
import { jsonLine, onJsonLines } from './lines.ts';
import { CONTROL_VERSION, type Reply, type Requests } from './messages.ts';

export interface AskOptions {
  /** Infinity waits for as long as the holder lives. */
  readonly timeoutMs: number;
  readonly onProgress?: (progress: never, connection: Socket) => void;
  /** Hangs up, which makes the holder abandon the request if it still can. */
  readonly signal?: AbortSignal;
}

/** Nothing listens, or it hung up before it answered. */
export class NoHolderError extends MmpError {
  constructor() {
    super('failed', 'it is not imported on this node.');
  }
}

export class NoAnswerError extends MmpError {
  constructor(timeoutMs: number) {
    super('failed', `its holder did not answer within ${(timeoutMs / 1000).toFixed(1)} s.`);
  }
}

/** A socket's path is limited to 107 bytes, so it is reached through its open folder. */
export function socketPath(folderFd: number): string {
  return `/proc/self/fd/${folderFd}/control.sock`;
}

export function ask<Op extends keyof Requests>(
  pool: string,
  op: Op,
  args: Requests[Op]['args'],
  { timeoutMs, onProgress, signal }: AskOptions,
): Promise<Requests[Op]['result']> {
  return new Promise((resolve, reject) => {
    const folderFd = openPoolDir(pool);
    const socket = connect({ path: socketPath(folderFd), signal });
    const timer = timeoutMs < Infinity ? setTimeout(() => socket.destroy(new NoAnswerError(timeoutMs)), timeoutMs) : 0;
    socket.on('error', (error) => reject(translate(error, pool)));
    socket.on('close', () => {
      clearTimeout(timer);
      closeSync(folderFd);
      reject(new NoHolderError());
    });
    socket.write(jsonLine({ version: CONTROL_VERSION, op, ...args }));
    onJsonLines<Reply<Requests[Op]['result']>>(socket, (reply) => {
      if ('progress' in reply) return onProgress?.(reply.progress as never, socket);
      if ('error' in reply) reject(new MmpError(reply.error.failure, reply.error.message));
      else resolve(reply.result);
      // Closing a socket makes Node set up stderr, which a monitor that exits at once can do without.
      setImmediate(() => socket.destroy());
    });
  });
}

function openPoolDir(pool: string): number {
  try {
    return openSync(poolDir(pool), constants.O_RDONLY | constants.O_DIRECTORY);
  } catch (error) {
    throw translate(error as Error, pool);
  }
}

function translate(error: Error, pool: string): Error {
  switch (codeOf(error)) {
    case 'ENOENT':
    case 'ENOTDIR':
    case 'ECONNREFUSED':
    case 'ECONNRESET':
    case 'EPIPE':
      return new NoHolderError();
    case 'EAGAIN':
      return new NoAnswerError(0);
    case 'EACCES':
      return new MmpError('permission', `${poolDir(pool)} belongs to another user. Run this as that user, or as root.`);
    case 'ABORT_ERR':
      return new MmpError('cancelled', 'cancelled');
    default:
      return error;
  }
}

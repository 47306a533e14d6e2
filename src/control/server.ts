// The holder's end of the control socket: one request a connection.
import { once } from 'node:events';
import { chmodSync, fchmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import type { Logger } from 'pino';
import { MmpError } from '../base/errors.ts';
import { socketPath } from './ask.ts';
import { errorReply, jsonLine, onJsonLines, sendLine } from './lines.ts';
import { CONTROL_VERSION, type Request } from './messages.ts';

export interface Caller {
  /** Aborted when the caller hangs up. */
  readonly signal: AbortSignal;
  readonly progress: (progress: object) => void;
}

export interface ControlServer {
  /** Makes the socket in this open folder, in place of any earlier one. Connections go on. */
  listen(folderFd: number): Promise<void>;
  /** Resolves once the answers that are being sent have gone out. */
  flush(): Promise<void>;
}

/** A caller that has stopped reading gets no more progress than this. */
const MAX_BACKLOG_BYTES = 64 * 1024;

export function controlServer(
  log: Logger,
  answer: (request: Request, caller: Caller) => Promise<unknown>,
): ControlServer {
  const replies = new Set<Promise<void>>();

  async function reply(socket: Socket, request: Request): Promise<void> {
    const hangUp = new AbortController();
    socket.once('close', () => hangUp.abort());
    const progress = (update: object): void => {
      if (socket.writableLength < MAX_BACKLOG_BYTES) sendLine(socket, { progress: update });
    };
    let last: object;
    try {
      if (request.version !== CONTROL_VERSION && !['status', 'check', 'export'].includes(request.op)) {
        throw new MmpError('failed', 'its holder is of another release. Export the pool and import it again.');
      }
      last = { result: await answer(request, { signal: hangUp.signal, progress }) };
    } catch (error) {
      last = errorReply(error);
    }
    await new Promise<void>((resolve) => socket.end(jsonLine(last), resolve));
  }

  const server = createServer((socket) => {
    socket.on('error', (error) => log.debug(`a control connection failed: ${error.message}`));
    const serve = (request: Request): void => {
      const sent = reply(socket, request).finally(() => replies.delete(sent));
      replies.add(sent);
    };
    // The command of `mmpctl run` inherits a connection, and nothing that it writes there may end it.
    onJsonLines(socket, serve, 1);
  });
  server.on('error', (error) => log.warn(`the control socket failed: ${error.message}`));

  async function listen(folderFd: number): Promise<void> {
    if (server.listening) server.close();
    // The folder's mode keeps other users out, from before the socket exists.
    const path = socketPath(folderFd);
    fchmodSync(folderFd, 0o700);
    rmSync(path, { force: true });
    await once(server.listen(path), 'listening');
    chmodSync(path, 0o600);
  }
  return { listen, flush: async () => void (await Promise.all(replies)) };
}

// A long-lived process's log: JSON lines in a file, plain lines in the system's log. Neither can hold up its caller.
// What cannot be delivered is dropped, and counted.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { appendFile, mkdir, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { type Logger, type LoggerOptions, pino } from 'pino';
import { printable } from '../base/text.ts';
import { runDir } from './paths.ts';

export interface LogEntry {
  readonly wallTimeMs: number;
  readonly level: 'info' | 'warn' | 'error';
  readonly message: string;
}

export interface Log {
  readonly logger: Logger;
  /** The latest entries, oldest first. */
  readonly recent: readonly LogEntry[];
  /** Resolves when all is delivered or dropped. A stuck destination can make that never. */
  flush(): Promise<void>;
}

const MAX_QUEUED_LINES = 1000;
const MAX_RECENT = 200;
const MAX_FILE_BYTES = 4 * 1024 * 1024;
/** Facility `daemon`, with each level's severity. */
const PRIORITY = { info: 30, warn: 28, error: 27 } as const;

export function logPath(name: string): string {
  const fallback = process.env.MMP_RUN_DIR ? join(runDir(), '.log') : '/var/log/mmp';
  return join(process.env.MMP_LOG_DIR || fallback, `${name}.log`);
}

export function openLog(name: string): Log {
  const recent: LogEntry[] = [];
  const file = new Outlet(
    (text) => appendToFile(logPath(name), text),
    (count) => `${JSON.stringify({ level: 40, time: Date.now(), name, msg: `${count} log lines were lost` })}\n`,
  );
  const system = new Outlet(sendToSyslog, (count) => `<${PRIORITY.warn}>${name}: ${count} log lines were lost\n`);

  function note(level: LogEntry['level'], message: string): void {
    if (recent.push({ wallTimeMs: Date.now(), level, message }) > MAX_RECENT) recent.shift();
    system.send(`<${PRIORITY[level]}>${name}: ${message}\n`);
  }

  const hooks: LoggerOptions['hooks'] = {
    logMethod(args, method, level) {
      method.apply(this, args);
      const message = args.find((arg) => typeof arg === 'string') ?? '';
      note(level >= 50 ? 'error' : level >= 40 ? 'warn' : 'info', printable(message));
    },
  };
  const logger = pino({ name, base: { pid: process.pid }, hooks }, { write: (line) => file.send(line) });
  return { logger, recent, flush: async () => void (await Promise.all([file.idle, system.idle])) };
}

/** Delivers text in order, one batch at a time. */
class Outlet {
  idle = Promise.resolve();
  private queue: string[] = [];
  private lost = 0;
  private draining = false;

  constructor(
    private readonly deliver: (text: string) => Promise<void>,
    private readonly lossNotice: (count: number) => string,
  ) {}

  send(line: string): void {
    if (this.queue.length < MAX_QUEUED_LINES) this.queue.push(line);
    else this.lost++;
    if (!this.draining) this.idle = this.drain();
  }

  private async drain(): Promise<void> {
    this.draining = true;
    // Whatever caused the entry, such as closing a gate, goes first.
    await new Promise(setImmediate);
    while (this.queue.length > 0) {
      const { queue, lost } = this;
      this.queue = [];
      this.lost = 0;
      try {
        await this.deliver((lost > 0 ? this.lossNotice(lost) : '') + queue.join(''));
      } catch {
        this.lost += lost + queue.length;
      }
    }
    this.draining = false;
  }
}

async function appendToFile(path: string, text: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o755 });
  await appendFile(path, text, { mode: 0o640 });
  if ((await stat(path)).size > MAX_FILE_BYTES) await rename(path, `${path}.old`);
}

/** Node has no datagram sockets for local addresses, so logger(1) carries the lines. */
function sendToSyslog(text: string): Promise<void> {
  const socket = process.env.MMP_SYSLOG_SOCKET || '/dev/log';
  if (!existsSync(socket)) return Promise.resolve();
  return new Promise((resolve, reject) => {
    const child = spawn('logger', ['--socket', socket, '--tag', `mmp[${process.pid}]`, '--prio-prefix'], {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { PATH: '/usr/bin:/bin' },
      timeout: 10_000,
    });
    child.on('error', reject);
    child.stdin.on('error', reject).end(text);
    child.on('exit', (status) => (status === 0 ? resolve() : reject(new Error('logger failed'))));
  });
}

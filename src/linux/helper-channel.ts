// The helper process, and calls to it that settle by their deadline whatever it does.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { constants } from 'node:os';
import { codeOf, MmpError } from '../base/errors.ts';
import { bootClock } from './boot-clock.ts';
import {
  bodyBytesOf,
  codedError,
  encodeRequest,
  errnoError,
  MAX_BODY_BYTES,
  replyDecoder,
  WIRE_REVISION,
  WIRE_VERSION,
  type Reply,
  type Request,
} from './helper-wire.ts';
import { packageFile } from './paths.ts';

const START_TIMEOUT_MS = 30_000;
const STOP_TIMEOUT_MS = 1000;
/** The id of what the helper says unasked: its greeting, and after that the state of its gate. */
const UNASKED = 0;

/** Calls that the helper serves one after another, so that one which hangs would hold up the rest. */
export class Lane {
  /** When each call began that has timed out and is still not answered, by its id. */
  readonly overdue = new Map<number, number>();
}

interface Call {
  readonly startMs: number;
  readonly deadlineMs: number;
  readonly lane: Lane | undefined;
  resolve(body: Buffer): void;
  reject(error: Error): void;
}

export function helperProgram(): string {
  return packageFile('native/build/mmp-helper');
}

/** The time had run out before the disk was asked, so this process may have been the slow one. */
export class NotStartedError extends Error {
  readonly code = 'ETIMEDOUT';

  constructor() {
    super('not started, because its deadline had passed');
  }
}

export class HelperChannel {
  onNotice: ((body: Buffer) => void) | undefined;
  private readonly calls = new Map<number, Call>();
  private readonly overdueLanes = new Map<number, Lane>();
  private readonly exitListeners: ((cause: string) => void)[] = [];
  private readonly exited: Promise<void>;
  private outbox: Buffer[] = [];
  private lastId = UNASKED;
  private alarm: { atMs: number; cancel: () => void } | undefined;
  private end: { cause: string; wasAsked: boolean } | undefined;

  static async start(binary = helperProgram()): Promise<HelperChannel> {
    const fix = `Run "make -C ${packageFile('native')}" (it needs a C compiler), or reinstall the package.`;
    // In a session of its own, it survives whatever kills this process's group, and can close the gate.
    const child = spawn(binary, { detached: true, env: {} });
    await new Promise((resolve, reject) => child.once('spawn', resolve).on('error', reject)).catch((error) => {
      const code = codeOf(error);
      if (code === 'ENOENT') throw new MmpError('not-installed', `the helper ${binary} is missing. ${fix}`);
      if (code === 'EACCES') throw new MmpError('not-installed', `the helper ${binary} is not executable. ${fix}`);
      throw new MmpError('failed', `cannot start the helper ${binary}: ${code}`);
    });
    const channel = new HelperChannel(child);
    try {
      const hello = await channel.expect(UNASKED, bootClock.nowMs() + START_TIMEOUT_MS).catch((error: Error) => {
        throw new MmpError('not-installed', `the helper ${binary} does not run: ${error.message}. ${fix}`);
      });
      if (hello.readUInt32LE(0) !== WIRE_VERSION || hello.length < 24 || hello.readUInt32LE(20) < WIRE_REVISION) {
        throw new MmpError('not-installed', `the helper ${binary} is from another release. ${fix}`);
      }
      bootClock.calibrate(hello.readDoubleLE(4), hello.readDoubleLE(12));
    } catch (error) {
      await channel.stop();
      throw error;
    }
    return channel;
  }

  private constructor(private readonly child: ChildProcessWithoutNullStreams) {
    let complaint = '';
    const complain = (text: string): void => void (complaint ||= ` (${text.trim().slice(0, 200)})`);
    const decode = replyDecoder((reply) => this.receive(reply));
    child.stdout.on('data', decode);
    child.stderr.setEncoding('utf8').on('data', complain);
    // A broken pipe is followed by the exit, which names the cause.
    for (const stream of child.stdio) stream?.on('error', (error: Error) => complain(error.message));
    this.exited = new Promise((resolve) => {
      child.once('exit', (status, signal) => {
        const how = signal ? `was killed by ${signal}` : `exited with status ${status}${complaint}`;
        this.finish(`the helper ${how}`, false);
        resolve();
      });
    });
  }

  get pid(): number {
    return this.child.pid ?? 0;
  }

  call(request: Request, lane?: Lane): Promise<Buffer> {
    if (this.end) return Promise.reject(codedError('EPIPE', this.end.cause));
    if (lane?.overdue.size)
      return Promise.reject(noAnswer('for', bootClock.nowMs() - Math.min(...lane.overdue.values())));
    if (bodyBytesOf(request) > MAX_BODY_BYTES) return Promise.reject(codedError('EINVAL', 'larger than 1 MiB'));
    if (!(request.deadlineMs > bootClock.nowMs())) {
      return Promise.reject(new NotStartedError());
    }
    this.lastId = (this.lastId % 0xffff_ffff) + 1;
    if (this.outbox.push(encodeRequest(this.lastId, request)) === 1) process.nextTick(() => this.flush());
    if (request.data) this.outbox.push(request.data);
    return this.expect(this.lastId, request.deadlineMs, lane);
  }

  /** For an exit that `stop` did not ask for. Calls back even if that has already happened. */
  onExit(listener: (cause: string) => void): void {
    const { end } = this;
    if (!end) this.exitListeners.push(listener);
    else if (!end.wasAsked) queueMicrotask(() => listener(end.cause));
  }

  /** The helper is never killed, because it may still have a gate to close. It exits when its disks let it. */
  async stop(): Promise<void> {
    this.finish('the helper was stopped', true);
    for (const stream of this.child.stdio) stream?.destroy();
    this.child.kill('SIGCONT');
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([this.exited, new Promise((resolve) => (timer = setTimeout(resolve, STOP_TIMEOUT_MS)))]);
    clearTimeout(timer);
    this.child.unref();
  }

  private flush(): void {
    const frames = this.outbox;
    this.outbox = [];
    if (!this.end) this.child.stdin.write(Buffer.concat(frames));
  }

  private expect(id: number, deadlineMs: number, lane?: Lane): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.calls.set(id, { startMs: bootClock.nowMs(), deadlineMs, lane, resolve, reject });
      this.wakeBy(deadlineMs);
    });
  }

  private receive({ id, errno, body }: Reply): void {
    const call = this.calls.get(id);
    this.calls.delete(id);
    if (!call && id === UNASKED) this.onNotice?.(body);
    else if (!call) {
      this.overdueLanes.get(id)?.overdue.delete(id);
      this.overdueLanes.delete(id);
    } else if (errno === 0) call.resolve(body);
    else if (errno === constants.errno.ETIME && body.length === 0) call.reject(timedOut(call));
    else call.reject(errnoError(errno, body.toString()));
  }

  /** One timer serves all calls, and is left running when they are answered: most beats never touch it. */
  private wakeBy(atMs: number): void {
    if (this.alarm && this.alarm.atMs <= atMs) return;
    this.alarm?.cancel();
    // If this process was the late one, the answers are waiting in the pipe. setImmediate lets them in first.
    this.alarm = { atMs, cancel: bootClock.at(atMs, () => setImmediate(() => this.expire())) };
  }

  private expire(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    const nowMs = bootClock.nowMs();
    let nextMs = Infinity;
    for (const [id, call] of this.calls) {
      if (call.deadlineMs > nowMs) {
        nextMs = Math.min(nextMs, call.deadlineMs);
        continue;
      }
      this.calls.delete(id);
      if (call.lane) this.overdueLanes.set(id, call.lane);
      call.lane?.overdue.set(id, call.startMs);
      call.reject(timedOut(call));
    }
    if (nextMs < Infinity) this.wakeBy(nextMs);
  }

  private finish(cause: string, wasAsked: boolean): void {
    if (this.end) return;
    this.end = { cause, wasAsked };
    this.alarm?.cancel();
    for (const call of this.calls.values()) call.reject(codedError('EPIPE', cause));
    this.calls.clear();
    if (!wasAsked) for (const listener of this.exitListeners) listener(cause);
  }
}

function timedOut({ startMs, deadlineMs }: Call): Error {
  return noAnswer('within', Math.max(deadlineMs - startMs, 0));
}

function noAnswer(preposition: 'within' | 'for', durationMs: number): Error {
  return codedError('ETIMEDOUT', `no answer ${preposition} ${(durationMs / 1000).toFixed(1)} s`);
}

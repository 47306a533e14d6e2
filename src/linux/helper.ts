// Direct I/O through the helper. Deadlines are times on `bootClock`, and every call settles by its deadline.
// Errors carry an errno name in `code`, and a short message without the path.
import { resolve } from 'node:path';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { bootClock } from './boot-clock.ts';
import { HelperChannel, Lane } from './helper-channel.ts';
import {
  codedError,
  encodeExtents,
  encodeLoop,
  encodeReservation,
  errnoError,
  type Extent,
  HEADS_SHARE,
  type LoopShape,
  Op,
  OpenMode,
  ReadMode,
  type ReservationCommand,
} from './helper-wire.ts';

export type { Extent, LoopShape };

const CLOSE_TIMEOUT_MS = 1000;

/** The deadline of a call that starts now, and has no lease to keep to. */
export function ioDeadlineMs(): number {
  return bootClock.nowMs() + IO_TIMEOUT_MS;
}

export class Helper {
  private readonly freeHandles: number[] = [];
  private handleCount = 0;
  /** Opens that timed out, by path. Without this, retries on a hung path would each leave a thread behind. */
  private readonly hungOpens = new Map<string, Lane>();

  static async start(): Promise<Helper> {
    return new Helper(await HelperChannel.start());
  }

  private constructor(readonly channel: HelperChannel) {}

  get pid(): number {
    return this.channel.pid;
  }

  async open(path: string, { writable }: { writable: boolean }, deadlineMs: number): Promise<HelperDevice> {
    const { handle, body } = await this.openHandle(path, writable ? OpenMode.write : OpenMode.read, deadlineMs);
    return new HelperDevice(path, body, this.channel, handle, (lane) => this.closeHandle(handle, lane));
  }

  /** Whether a block device is mounted, or otherwise claimed, on this node. An image file never is. */
  async isHeld(path: string, deadlineMs: number): Promise<boolean> {
    const { handle, body } = await this.openHandle(path, OpenMode.probeExclusive, deadlineMs);
    void this.closeHandle(handle);
    return body[0] === 1;
  }

  /** Calls back if the helper ends without `stop`. */
  onExit(listener: (cause: string) => void): void {
    this.channel.onExit(listener);
  }

  stop(): Promise<void> {
    return this.channel.stop();
  }

  private async openHandle(path: string, mode: number, deadlineMs: number): Promise<{ handle: number; body: Buffer }> {
    const handle = this.freeHandles.pop() ?? this.handleCount++;
    const lane = this.hungOpens.get(path) ?? new Lane();
    const request = { op: Op.open, mode, handle, deadlineMs, body: Buffer.from(`${resolve(path)}\0`) };
    try {
      return { handle, body: await this.channel.call(request, lane) };
    } catch (error) {
      void this.closeHandle(handle);
      throw error;
    } finally {
      if (lane.overdue.size > 0) this.hungOpens.set(path, lane);
      else this.hungOpens.delete(path);
    }
  }

  /** The helper frees a handle as soon as it reads the request, even if the device's thread is stuck. */
  private async closeHandle(handle: number, lane?: Lane): Promise<void> {
    const request = { op: Op.close, handle, deadlineMs: bootClock.nowMs() + CLOSE_TIMEOUT_MS };
    const closed = Promise.allSettled([this.channel.call(request)]);
    this.freeHandles.push(handle);
    if (!lane?.overdue.size) await closed;
  }
}

/** Calls on one device are served in order. While one is overdue, new ones fail at once. */
export class HelperDevice {
  readonly kind: 'block' | 'file';
  /** Equal for two paths to one device node or file. */
  identity: string;
  readonly sectorBytes: number;
  sizeBytes: number;
  private readonly lane = new Lane();
  private window: Extent | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    public path: string,
    opened: Buffer,
    private readonly channel: HelperChannel,
    private readonly handle: number,
    private readonly release: (lane: Lane) => Promise<void>,
  ) {
    this.kind = opened.readUInt32LE(0) ? 'block' : 'file';
    this.sectorBytes = opened.readUInt32LE(4);
    this.sizeBytes = Number(opened.readBigUInt64LE(8));
    this.identity = `${this.kind}:${opened.readBigUInt64LE(16)}:${opened.readBigUInt64LE(24)}`;
  }

  /** Makes a whole disk stand in for a partition that lies at `window`, where the kernel does not have it yet. */
  narrow(window: Extent, { path, identity }: HelperDevice): void {
    [this.window, this.sizeBytes, this.path, this.identity] = [window, window.length, path, identity];
  }

  /** Whether a call has timed out, and is still not answered. */
  get isOverdue(): boolean {
    return this.lane.overdue.size > 0;
  }

  /** Up to 64 extents of up to 1 MiB, in multiples of 4096 bytes. Each may fail by itself. */
  async read(extents: readonly Extent[], deadlineMs: number): Promise<(Buffer | Error)[]> {
    return splitRead(await this.call(Op.read, deadlineMs, this.encode(extents), ReadMode.whole), extents, 1);
  }

  /** The same, but of each 4096 bytes that it reads, it returns the first 512. */
  async readHeads(extents: readonly Extent[], deadlineMs: number): Promise<(Buffer | Error)[]> {
    const body = await this.call(Op.read, deadlineMs, this.encode(extents), ReadMode.heads);
    return splitRead(body, extents, HEADS_SHARE);
  }

  /** Durable once it resolves, and never started after its deadline. One that rejects may still land. */
  async write(offset: number, data: Buffer, deadlineMs: number): Promise<void> {
    await this.call(Op.write, deadlineMs, this.encode([{ offset, length: data.length }]), undefined, data);
  }

  /** Returns what the disk reports, for a command that reads. */
  reservation(command: ReservationCommand, deadlineMs: number): Promise<Buffer> {
    return this.call(Op.reservation, deadlineMs, encodeReservation(command), Number(command.set === 'nvme'));
  }

  /** Returns the path of a new loop device on this disk. It asks for direct I/O, which the kernel may not grant. */
  async attachLoop(shape: LoopShape, sectorBytes: number, deadlineMs: number): Promise<string> {
    const { mode, body } = encodeLoop(shape, sectorBytes);
    return `/dev/loop${(await this.call(Op.loop, deadlineMs, body, mode)).readUInt32LE(0)}`;
  }

  /** Replaces the ranges in which later writes are allowed. There are none at first. */
  async allowWrites(ranges: readonly Extent[]): Promise<void> {
    await this.call(Op.allow, ioDeadlineMs(), this.encode(ranges));
  }

  async refreshSize(deadlineMs: number): Promise<number> {
    if (!this.window) this.sizeBytes = Number((await this.call(Op.size, deadlineMs)).readBigUInt64LE(0));
    return this.sizeBytes;
  }

  /** Never rejects. A hung device is closed when it comes back. */
  close(): Promise<void> {
    return (this.closed ??= this.release(this.lane));
  }

  private encode(extents: readonly Extent[]): Buffer {
    const { window } = this;
    return encodeExtents(
      window ? extents.map(({ offset, length }) => ({ offset: window.offset + offset, length })) : extents,
    );
  }

  private call(op: number, deadlineMs: number, body?: Buffer, mode?: number, data?: Buffer): Promise<Buffer> {
    // By now the handle may name another device.
    if (this.closed) return Promise.reject(codedError('EBADF', 'the device is closed'));
    return this.channel.call(
      { op, mode, handle: this.handle, deadlineMs, body, data },
      op === Op.allow ? undefined : this.lane,
    );
  }
}

function splitRead(body: Buffer, extents: readonly Extent[], share: number): (Buffer | Error)[] {
  let end = 4 * extents.length;
  return extents.map(({ length }, index) => {
    const [errno, start] = [body.readUInt32LE(4 * index), end];
    end += length * share;
    return errno ? errnoError(errno) : body.subarray(start, end);
  });
}

/** Lends `work` a helper, and stops that afterwards. */
export function withHelper<T>(work: (helper: Helper) => Promise<T>): Promise<T> {
  return withHelperOnDemand(async (start) => work(await start()));
}

/** The helper is started only if `work` asks for it. */
export async function withHelperOnDemand<T>(work: (helper: () => Promise<Helper>) => Promise<T>): Promise<T> {
  let started = undefined as Promise<Helper> | undefined;
  try {
    return await work(() => (started ??= Helper.start()));
  } finally {
    await (await started)?.stop();
  }
}

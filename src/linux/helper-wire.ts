// The bytes that pass between a process and its helper. docs/helper.md has the layout.
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { writeU64 } from '../base/bytes.ts';

export const WIRE_VERSION = 3;
export const WIRE_REVISION = 3;
export const MAX_BODY_BYTES = 2 ** 20 + 16;
export const Op = { open: 1, close: 2, read: 3, write: 4, allow: 5, size: 6, reservation: 7, loop: 8 } as const;
export const OpenMode = { read: 0, write: 1, probeExclusive: 2 } as const;
export const ReadMode = { whole: 0, heads: 1 } as const;
/** What a read of heads leaves of its extents: 512 bytes of each 4096. */
export const HEADS_SHARE = 1 / 8;

const REQUEST_HEADER_BYTES = 24;
const REPLY_HEADER_BYTES = 12;

export interface Extent {
  readonly offset: number;
  readonly length: number;
}

export interface Request {
  readonly op: number;
  readonly mode?: number;
  readonly handle?: number;
  readonly deadlineMs: number;
  readonly body?: Buffer;
  /** The rest of the body, which is sent as it is. */
  readonly data?: Buffer;
}

export interface Reply {
  readonly id: number;
  readonly errno: number;
  readonly body: Buffer;
}

export function bodyBytesOf({ body, data }: Request): number {
  return (body?.length ?? 0) + (data?.length ?? 0);
}

/** All but its `data`. */
export function encodeRequest(id: number, request: Request): Buffer {
  const { op, mode = 0, handle = 0, deadlineMs, body } = request;
  const frame = Buffer.allocUnsafe(REQUEST_HEADER_BYTES + (body?.length ?? 0));
  frame.writeUInt32LE(bodyBytesOf(request), 0);
  frame.writeUInt32LE(id, 4);
  frame.writeUInt16LE(op, 8);
  frame.writeUInt16LE(mode, 10);
  frame.writeUInt32LE(handle, 12);
  frame.writeDoubleLE(deadlineMs, 16);
  body?.copy(frame, REQUEST_HEADER_BYTES);
  return frame;
}

const RESERVATION_ACTIONS = [
  'read-keys',
  'read-holder',
  'register',
  'reserve',
  'release',
  'preempt',
  'preempt-abort',
] as const;

export interface ReservationCommand {
  readonly set: 'scsi' | 'nvme';
  readonly action: (typeof RESERVATION_ACTIONS)[number];
  /** A registration outlasts a loss of power, an NVMe report has long host identifiers, and a reservation is for all registrants. */
  readonly flag?: boolean;
  /** In hex: the key that the path has, and the one that it is to get or to preempt. */
  readonly key?: string;
  readonly otherKey?: string;
}

export function encodeReservation({ action, flag = false, key = '0', otherKey = '0' }: ReservationCommand): Buffer {
  const body = Buffer.alloc(24);
  body.writeUInt32LE(RESERVATION_ACTIONS.indexOf(action), 0);
  body.writeUInt32LE(Number(flag), 4);
  body.writeBigUInt64LE(BigInt(`0x${key}`), 8);
  body.writeBigUInt64LE(BigInt(`0x${otherKey}`), 16);
  return body;
}

export interface LoopShape {
  readonly offsetBytes: number;
  readonly lengthBytes?: number;
  readonly partitions?: boolean;
  readonly readOnly?: boolean;
}

export function encodeLoop(shape: LoopShape, sectorBytes: number): { mode: number; body: Buffer } {
  const body = Buffer.alloc(24);
  writeU64(body, 0, shape.offsetBytes);
  writeU64(body, 8, shape.lengthBytes ?? 0);
  body.writeUInt32LE(sectorBytes, 16);
  return { mode: (shape.readOnly ? 1 : 0) | (shape.partitions ? 2 : 0), body };
}

export function encodeExtents(extents: readonly Extent[]): Buffer {
  const body = Buffer.allocUnsafe(16 * extents.length);
  extents.forEach(({ offset, length }, index) => {
    writeU64(body, 16 * index, offset);
    writeU64(body, 16 * index + 8, length);
  });
  return body;
}

/** Returns a function that takes chunks of the stream, cut anywhere. */
export function replyDecoder(onReply: (reply: Reply) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let missingBytes = REPLY_HEADER_BYTES;
  return (chunk) => {
    chunks.push(chunk);
    missingBytes -= chunk.length;
    if (missingBytes > 0) return;
    let rest = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    for (;;) {
      const frameBytes = REPLY_HEADER_BYTES + (rest.length < REPLY_HEADER_BYTES ? 0 : rest.readUInt32LE(0));
      missingBytes = frameBytes - rest.length;
      if (missingBytes > 0) break;
      const body = rest.subarray(REPLY_HEADER_BYTES, frameBytes);
      onReply({ id: rest.readUInt32LE(4), errno: rest.readUInt32LE(8), body });
      rest = rest.subarray(frameBytes);
    }
    chunks = rest.length > 0 ? [rest] : [];
  };
}

export function codedError(code: string, message: string): NodeJS.ErrnoException {
  return Object.assign(new Error(message), { code });
}

/** Errors that Node has no name for, or whose usual text misleads when it is about a disk. */
const DISK_ERRORS: Record<number, [code: string, message: string]> = {
  5: ['EIO', 'I/O error'],
  15: ['ENOTBLK', 'not a block device'],
  29: ['ESPIPE', 'beyond the end of the device'],
  52: ['EBADE', 'reservation conflict (see mmpctl reservations)'],
  61: ['ENODATA', 'medium error'],
  67: ['ENOLINK', 'transport error'],
  95: ['EOPNOTSUPP', 'not supported'],
  110: ['ETIMEDOUT', 'the device timed out'],
  123: ['ENOMEDIUM', 'no medium'],
};

export function errnoError(errno: number, message = ''): NodeJS.ErrnoException {
  const known = DISK_ERRORS[errno] ?? getSystemErrorMap().get(-errno);
  const code = known?.[0] ?? Object.entries(constants.errno).find(([, value]) => value === errno)?.[0] ?? 'EIO';
  return codedError(code, message || (known?.[1] ?? `system error ${errno}`));
}

// The gate's requests to the helper, and the state that comes back. docs/helper.md has the layout.

export const GateOp = {
  policy: 16,
  leaseFile: 17,
  mapping: 18,
  member: 19,
  drop: 20,
  open: 21,
  extend: 22,
  close: 23,
  panic: 24,
} as const;

export const POSITIONS = ['idle', 'open', 'hold', 'fail-writes', 'gone'] as const;
export const TARGET_KINDS = ['dm', 'loop', 'direct'] as const;
const PANIC_SCOPES = ['nothing', 'namespace', 'kernel'] as const;

export type Position = (typeof POSITIONS)[number];
export type ClosedPosition = Exclude<Position, 'idle' | 'open'>;
export type PanicScope = (typeof PANIC_SCOPES)[number];

/** What the helper does by itself. A loss is the holder's death, or its silence for `patienceMs`. */
export interface Policy {
  readonly pool: string;
  readonly lossFailsWrites?: boolean;
  readonly lossPanics?: boolean;
  readonly stuckPanics?: boolean;
  /** There is no gate, so closing never succeeds. */
  readonly neverSeals?: boolean;
  readonly panicScope: PanicScope;
  readonly graceMs: number;
  readonly patienceMs: number;
}

/** One member's part of the gate. native/request.h says what `name` and `device` are for each kind. */
export interface Target {
  readonly kind: (typeof TARGET_KINDS)[number];
  readonly name: string;
  /** MAJOR:MINOR. */
  readonly device: string;
  readonly offsetBytes: number;
  readonly lengthBytes: number;
}

export interface GateState {
  readonly serial: number;
  /** The one that is wanted. It has been reached once `settled`. */
  readonly position: Position;
  /** How often the deadline has closed the gate. */
  readonly lapses: number;
  readonly settled: boolean;
  /** It has been told to close, and a write may still get through. */
  readonly closing: boolean;
  readonly stuck: boolean;
  readonly errno: number;
  readonly errorSlot: number;
}

export const FIRST_STATE = decodeState(Buffer.alloc(32));

export function decodeState(body: Buffer): GateState {
  const field = (index: number): number => body.readUInt32LE(4 * index);
  return {
    serial: field(0),
    position: POSITIONS[field(1)] ?? 'gone',
    lapses: field(2),
    settled: field(3) !== 0,
    closing: field(4) !== 0,
    stuck: field(5) !== 0,
    errno: field(6),
    errorSlot: field(7),
  };
}

export function encodePolicy(policy: Policy): Buffer {
  const flags = [policy.lossFailsWrites, policy.lossPanics, policy.stuckPanics, policy.neverSeals];
  const bits = flags.reduce((sum, flag, bit) => sum + (flag ? 1 << bit : 0), 0);
  const head = Buffer.alloc(24);
  head.writeUInt32LE(bits, 0);
  head.writeUInt32LE(PANIC_SCOPES.indexOf(policy.panicScope), 4);
  head.writeDoubleLE(policy.graceMs, 8);
  head.writeDoubleLE(policy.patienceMs, 16);
  return Buffer.concat([head, encodeText(policy.pool)]);
}

export function encodeTarget({ name, device, offsetBytes, lengthBytes }: Target): Buffer {
  const head = Buffer.alloc(24);
  device.split(':').forEach((part, index) => head.writeUInt32LE(Number(part), 4 * index));
  head.writeBigUInt64LE(BigInt(offsetBytes), 8);
  head.writeBigUInt64LE(BigInt(lengthBytes), 16);
  return Buffer.concat([head, encodeText(name)]);
}

export function encodeTime(timeMs: number): Buffer {
  const body = Buffer.alloc(8);
  body.writeDoubleLE(timeMs > 0 ? timeMs : 0);
  return body;
}

export function encodeText(text: string, maxBytes = Infinity): Buffer {
  return Buffer.concat([Buffer.from(text).subarray(0, maxBytes - 1), Buffer.alloc(1)]);
}

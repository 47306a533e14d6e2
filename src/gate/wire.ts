// The gate's requests to the helper, and the reports that come back. docs/helper.md has the layout.
import type { Target } from '../control/gate-record.ts';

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
  memberLeases: 25,
} as const;

export const POSITIONS = ['idle', 'open', 'hold', 'fail-writes', 'gone'] as const;
export const TARGET_KINDS = ['dm', 'loop', 'direct'] as const;
const PANIC_SCOPES = ['nothing', 'namespace', 'kernel'] as const;
const CLOSURES = ['none', 'under-way', 'done', 'refused', 'shut-down'] as const;
const SEALED = 0x80;
export const WITH_SEALS = 1;
export const SCREENED = 0x100;

export type Position = (typeof POSITIONS)[number];
export type ClosedPosition = Exclude<Position, 'idle' | 'open'>;
export type PanicScope = (typeof PANIC_SCOPES)[number];
/** How far a member has got that is closed for want of its own lease, while the gate is open. */
export type Closure = (typeof CLOSURES)[number];

export interface MemberReport {
  readonly closure: Closure;
  /** It is closed, by itself or with the whole gate, and no write to it is under way. */
  readonly isSealed: boolean;
}

/** A member takes I/O until then. After that it holds I/O, or fails writes. */
export interface SlotLease {
  readonly slot: number;
  readonly untilMs: number;
  readonly failsWrites: boolean;
}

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

export interface GateReport {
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

export const FIRST_REPORT = decodeReport(Buffer.alloc(32));

export function decodeReport(body: Buffer): GateReport {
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

/** What the helper knows a target by. */
export function addressOf({ uuid, name }: Target): string {
  return uuid ?? name;
}

export function encodeTarget(target: Target): Buffer {
  const { device, offsetBytes, lengthBytes } = target;
  const head = Buffer.alloc(24);
  device.split(':').forEach((part, index) => head.writeUInt32LE(Number(part), 4 * index));
  head.writeBigUInt64LE(BigInt(offsetBytes), 8);
  head.writeBigUInt64LE(BigInt(lengthBytes), 16);
  return Buffer.concat([head, encodeText(addressOf(target))]);
}

export function encodeLeases(leases: readonly SlotLease[]): Buffer {
  const body = Buffer.alloc(16 * leases.length);
  leases.forEach(({ slot, failsWrites, untilMs }, at) => {
    body.writeUInt32LE(slot, 16 * at);
    body.writeUInt32LE(Number(failsWrites), 16 * at + 4);
    body.writeDoubleLE(untilMs > 0 ? untilMs : 0, 16 * at + 8);
  });
  return body;
}

export function decodeClosures(body: Buffer): MemberReport[] {
  return [...body].map((code) => ({ closure: CLOSURES[code & ~SEALED] ?? 'refused', isSealed: (code & SEALED) !== 0 }));
}

export function encodeTime(timeMs: number): Buffer {
  const body = Buffer.alloc(8);
  body.writeDoubleLE(timeMs > 0 ? timeMs : 0);
  return body;
}

export function encodeText(text: string, maxBytes = Infinity): Buffer {
  return Buffer.concat([Buffer.from(text).subarray(0, maxBytes - 1), Buffer.alloc(1)]);
}

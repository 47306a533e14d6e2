// The gate inside one helper process: orders to it, and its latest report.
import { printable } from '../base/text.ts';
import type { Target } from '../control/gate-record.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { HelperChannel } from '../linux/helper-channel.ts';
import * as wire from './wire.ts';
import { GateOp, type ClosedPosition, type GateReport, type Policy } from './wire.ts';

const CALL_TIMEOUT_MS = 30_000;
const TABLES = ['none', 'open', 'closed'] as const;
const MAX_REASON_BYTES = 768;

export interface Mapping {
  readonly minor: number;
  readonly openCount: number;
  readonly table: (typeof TABLES)[number];
  readonly suspended: boolean;
}

/** An order resolves when the helper has taken it. `report` tells when it has been carried out. */
export class HelperGate {
  report = wire.FIRST_REPORT;
  /** Why the helper has ended, if it has. */
  death: string | undefined;
  private readonly listeners: ((before: GateReport, now: GateReport) => void)[] = [];
  private readonly waiters = new Set<() => void>();

  constructor(readonly channel: HelperChannel) {
    channel.onNotice = (body) => this.note(body);
    channel.onExit((cause) => {
      this.death = cause;
      for (const check of this.waiters) check();
    });
  }

  listen(listener: (before: GateReport, now: GateReport) => void): void {
    this.listeners.push(listener);
  }

  configure(policy: Policy): Promise<void> {
    return this.order(GateOp.policy, { body: wire.encodePolicy(policy) });
  }

  publishTo(leaseFile: string): Promise<void> {
    return this.order(GateOp.leaseFile, { body: wire.encodeText(leaseFile) });
  }

  async mapping(address: string, action: 'status' | 'create'): Promise<Mapping> {
    const body = await this.call(GateOp.mapping, { mode: action === 'create' ? 1 : 0, body: wire.encodeText(address) });
    const field = (index: number): number => body.readUInt32LE(4 * index);
    return { minor: field(1), openCount: field(2), table: TABLES[field(3)] ?? 'open', suspended: field(4) !== 0 };
  }

  setMember(slot: number, target: Target): Promise<void> {
    const mode = wire.TARGET_KINDS.indexOf(target.kind) + (target.isScreened ? wire.SCREENED : 0);
    return this.order(GateOp.member, { handle: slot, mode, body: wire.encodeTarget(target) });
  }

  dropMember(slot: number): Promise<void> {
    return this.order(GateOp.drop, { handle: slot });
  }

  /** Replaces all the members' own leases, and closes a member that has none. Answers for each in turn. */
  async setLeases(leases: readonly wire.SlotLease[]): Promise<wire.MemberReport[]> {
    return wire.decodeClosures(
      await this.call(GateOp.memberLeases, { mode: wire.WITH_SEALS, body: wire.encodeLeases(leases) }),
    );
  }

  open(untilMs: number): Promise<void> {
    return this.order(GateOp.open, { body: wire.encodeTime(untilMs) });
  }

  extend(untilMs: number): Promise<void> {
    return this.order(GateOp.extend, { body: wire.encodeTime(untilMs) });
  }

  close(position: ClosedPosition): Promise<void> {
    return this.order(GateOp.close, { mode: wire.POSITIONS.indexOf(position) });
  }

  /** The helper panics as soon as the gate is closed, or stuck. */
  panic(reason: string): Promise<void> {
    return this.order(GateOp.panic, { body: wire.encodeText(printable(reason), MAX_REASON_BYTES) });
  }

  /** Whether a report came to be accepted, before the time was up or the helper ended. */
  reaches(accepts: (report: GateReport) => boolean, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.waiters.delete(check);
        resolve(accepts(this.report));
      };
      const check = (): void => void ((accepts(this.report) || this.death) && end());
      const cancel = bootClock.at(bootClock.nowMs() + timeoutMs, end);
      this.waiters.add(check);
      check();
    });
  }

  private async order(op: number, fields: Fields): Promise<void> {
    this.note(await this.call(op, fields));
  }

  private call(op: number, fields: Fields): Promise<Buffer> {
    return this.channel.call({ op, ...fields, deadlineMs: bootClock.nowMs() + CALL_TIMEOUT_MS });
  }

  /** Answers and notices come from different threads, and may overtake each other. */
  private note(body: Buffer): void {
    const before = this.report;
    const report = wire.decodeReport(body);
    if (report.serial <= before.serial) return;
    this.report = report;
    for (const listener of this.listeners) listener(before, report);
    for (const check of this.waiters) check();
  }
}

interface Fields {
  readonly mode?: number;
  readonly handle?: number;
  readonly body?: Buffer;
}

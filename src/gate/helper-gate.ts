// The gate inside one helper process: orders to it, and its latest state.
import { bootClock } from '../devices/boot-clock.ts';
import type { HelperChannel } from '../devices/helper-channel.ts';
import { printable } from '../text.ts';
import * as wire from './wire.ts';
import { GateOp, type ClosedPosition, type GateState, type Policy, type Target } from './wire.ts';

const CALL_TIMEOUT_MS = 30_000;
const MAX_REASON_BYTES = 768;

export interface Mapping {
  readonly minor: number;
  readonly openCount: number;
}

/** An order resolves when the helper has taken it. `state` tells when it has been carried out. */
export class HelperGate {
  state = wire.FIRST_STATE;
  /** Why the helper has ended, if it has. */
  death: string | undefined;
  onChange: ((before: GateState) => void) | undefined;
  private readonly waiters = new Set<() => void>();

  constructor(readonly channel: HelperChannel) {
    channel.onNotice = (body) => this.note(body);
    channel.onExit((cause) => {
      this.death = cause;
      for (const check of this.waiters) check();
    });
  }

  configure(policy: Policy): Promise<void> {
    return this.order(GateOp.policy, { body: wire.encodePolicy(policy) });
  }

  publishTo(leaseFile: string): Promise<void> {
    return this.order(GateOp.leaseFile, { body: wire.encodeText(leaseFile) });
  }

  async mapping(name: string, action: 'status' | 'create'): Promise<Mapping> {
    const body = await this.call(GateOp.mapping, { mode: action === 'create' ? 1 : 0, body: wire.encodeText(name) });
    return { minor: body.readUInt32LE(4), openCount: body.readUInt32LE(8) };
  }

  setMember(slot: number, target: Target): Promise<void> {
    const mode = wire.TARGET_KINDS.indexOf(target.kind);
    return this.order(GateOp.member, { handle: slot, mode, body: wire.encodeTarget(target) });
  }

  dropMember(slot: number): Promise<void> {
    return this.order(GateOp.drop, { handle: slot });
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

  /** Whether the state came to be accepted, before the time was up or the helper ended. */
  reaches(accepts: (state: GateState) => boolean, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.waiters.delete(check);
        resolve(accepts(this.state));
      };
      const check = (): void => void ((accepts(this.state) || this.death) && end());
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
    const before = this.state;
    const state = wire.decodeState(body);
    if (state.serial <= before.serial) return;
    this.state = state;
    this.onChange?.(before);
    for (const check of this.waiters) check();
  }
}

interface Fields {
  readonly mode?: number;
  readonly handle?: number;
  readonly body?: Buffer;
}

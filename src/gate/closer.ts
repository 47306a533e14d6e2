// Delivers an order to close: to the gate's helper, or to a stand-in when that is dead or does not answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, MmpError } from '../base/errors.ts';
import type { DataDevice } from '../control/gate-record.ts';
import type { HelperGate } from './helper-gate.ts';
import type { GateEvent, Stall } from './machine/types.ts';
import { awaitRemoval, startStandIn } from './stand-in.ts';
import { describeTrouble } from './trouble.ts';
import type { ClosedPosition, GateReport, Policy } from './wire.ts';

const LONGEST_ANSWER_MS = 250;
const CLOSE_TIMEOUT_MS = 5000;
const RETRY_MS = 500;

export interface CloserParts {
  readonly gate: HelperGate;
  readonly devices: ReadonlySet<DataDevice>;
  readonly leaseFile: string | undefined;
  readonly policy: () => Policy;
  readonly notify: (event: GateEvent) => void;
}

export class Closer {
  /** The helper whose word on the gate counts. */
  active: HelperGate;
  /** Why no helper has taken the order. */
  private unheard: string | undefined;
  private standIn: Promise<HelperGate> | undefined;
  private sending: Promise<unknown> = Promise.resolve();
  private ordersGiven = 0;

  constructor(private readonly parts: CloserParts) {
    this.active = parts.gate;
  }

  /** Set while the gate is overdue. */
  get stall(): Stall | undefined {
    if (this.unheard) return { kind: 'unheard', cause: this.unheard };
    return this.active.report.stuck ? this.stallOf(this.active.report) : undefined;
  }

  /** Tells when this helper's gate becomes stuck, unless a stand-in has taken its place. */
  watch(gate: HelperGate): void {
    gate.listen((before, now) => {
      const isReplaced = gate === this.parts.gate && gate !== this.active;
      if (now.stuck && !before.stuck && !isReplaced) this.parts.notify({ kind: 'stuck', stall: this.stallOf(now) });
    });
  }

  /** Resolves when the gate is closed or stuck. */
  async close(position: ClosedPosition): Promise<void> {
    await this.order(position);
    await this.active.reaches(({ settled, stuck }) => settled || stuck, CLOSE_TIMEOUT_MS);
  }

  /** Answers as `awaitRemoval` does. */
  async remove(): Promise<boolean> {
    const { devices } = this.parts;
    await this.order('gone');
    const gate = this.active;
    if (devices.size === 0 || (await awaitRemoval(gate, devices))) return true;
    // A helper that has stopped looks like one that waits for a disk, until it is asked.
    await this.order('gone');
    return this.active !== gate && awaitRemoval(this.active, devices);
  }

  panic(reason: string): Promise<void> {
    return this.send((gate) => gate.panic(reason));
  }

  /** Before the gate opens: a stand-in that is still at work would close it behind its helper's back. */
  async assertStandInDone(): Promise<void> {
    await this.sending;
    const standIn = await this.standIn;
    if (standIn && !standIn.report.settled) throw new MmpError('failed', 'it is still waiting for a disk to answer');
    await this.dismissStandIn();
  }

  async dismissStandIn(): Promise<void> {
    const leaving = this.standIn;
    this.standIn = undefined;
    this.active = this.parts.gate;
    await (await leaving)?.channel.stop();
  }

  /** Resolves when a helper has taken the order. */
  private async order(position: ClosedPosition): Promise<void> {
    const { devices, policy, notify } = this.parts;
    const serial = ++this.ordersGiven;
    if (devices.size === 0 && !policy().neverSeals) {
      // With nothing to close, a helper that is frozen or dead is no trouble.
      await this.answers(this.parts.gate.close(position));
      return;
    }
    const stands = (): boolean => serial === this.ordersGiven;
    const delivered = this.deliver(position);
    const seenThrough = delivered.then(
      () => this.seeThrough(stands),
      () => sleep(RETRY_MS, false, { ref: false }),
    );
    void seenThrough.then((done) => done || (stands() && notify({ kind: 'not-closed' })));
    await delivered;
  }

  private async deliver(position: ClosedPosition): Promise<void> {
    const sent = this.send((gate) => gate.close(position));
    this.sending = Promise.allSettled([this.sending, sent]).then(() => undefined);
    const patienceMs = Math.max(this.parts.policy().graceMs, 2 * LONGEST_ANSWER_MS);
    try {
      if (!(await endsWithin(sent, patienceMs))) this.giveUp('neither the helper nor a new one answers');
      await sent;
      this.unheard = undefined;
    } catch (error) {
      const cause = `the helper does not answer, and a new one fails: ${messageOf(error)}`;
      this.giveUp(cause);
      throw new MmpError('failed', cause);
    }
  }

  /**
   * False if the helper that took an order stops or dies before it is done. Either one aborts a suspend that is
   * waiting for a disk, which lets the held I/O go.
   */
  private async seeThrough(stands: () => boolean): Promise<boolean> {
    const gate = this.active;
    const isDone = ({ settled, closing, stuck }: GateReport): boolean => settled && (!closing || stuck);
    while (!(await gate.reaches(isDone, this.answerMs())) && stands()) {
      if (!(await this.answers(gate.configure(this.parts.policy())))) return isDone(gate.report);
    }
    return true;
  }

  private async send(give: (gate: HelperGate) => Promise<void>): Promise<void> {
    // A frozen helper gets every order too, so that it agrees with the stand-in when it wakes.
    const answered = this.answers(give(this.parts.gate));
    if (!this.standIn && (await answered)) return;
    const standIn = await (this.standIn ??= this.hire());
    await give(standIn);
    this.active = standIn;
  }

  private async hire(): Promise<HelperGate> {
    const { policy, devices, leaseFile } = this.parts;
    this.active = this.parts.gate;
    try {
      const standIn = await startStandIn(policy(), devices, leaseFile);
      this.watch(standIn);
      standIn.channel.onExit(() => (this.standIn = undefined));
      return standIn;
    } catch (error) {
      this.standIn = undefined;
      throw error;
    }
  }

  private answerMs(): number {
    return Math.min(this.parts.policy().graceMs / 3, LONGEST_ANSWER_MS);
  }

  private answers(call: Promise<void>): Promise<boolean> {
    return endsWithin(call, this.answerMs()).catch(() => false);
  }

  private giveUp(cause: string): void {
    const isNews = this.unheard === undefined;
    this.unheard = cause;
    if (isNews) this.parts.notify({ kind: 'stuck', stall: { kind: 'unheard', cause } });
  }

  private stallOf(report: GateReport): Stall {
    const isDraining = !report.settled && report.errno === 0;
    return { kind: isDraining ? 'draining' : 'refused', cause: describeTrouble(report, this.parts.devices) };
  }
}

export function endsWithin(call: Promise<unknown>, waitMs: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    // If this process was the late one, the answer is waiting in the pipe. setImmediate lets it in first.
    const timer = setTimeout(() => setImmediate(resolve, false), waitMs);
    void call.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}

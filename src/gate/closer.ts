// Gets a gate closed: through its helper, or through a stand-in when that is dead or does not answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, MmpError } from '../errors.ts';
import type { GuardEvents } from './guard-types.ts';
import type { HelperGate } from './helper-gate.ts';
import { panicWithoutHelper } from './panic.ts';
import type { DataDevice } from './record.ts';
import { awaitRemoval, startStandIn } from './stand-in.ts';
import { describeTrouble } from './trouble.ts';
import type { ClosedPosition, GateState, Policy } from './wire.ts';

const LONGEST_ANSWER_MS = 250;
const CLOSE_TIMEOUT_MS = 5000;

export interface CloserParts {
  readonly gate: HelperGate;
  readonly devices: ReadonlySet<DataDevice>;
  readonly leaseFile: string | undefined;
  readonly policy: () => Policy;
  readonly events: GuardEvents;
}

export class Closer {
  /** The helper whose word on the gate counts. */
  active: HelperGate;
  /** No helper took the order in time. */
  private unheard = false;
  private standIn: Promise<HelperGate> | undefined;
  private sending: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: CloserParts) {
    this.active = parts.gate;
  }

  get stuck(): boolean {
    return this.unheard || this.active.state.stuck;
  }

  /** Resolves when the gate is closed or stuck. */
  async outcome(): Promise<void> {
    await this.active.reaches(({ settled, stuck }) => settled || stuck, CLOSE_TIMEOUT_MS);
  }

  /**
   * Calls `again` if the helper that took an order stops or dies before it is done, and the order still stands.
   * Either one aborts a suspend that is waiting for a disk, which lets the held I/O go.
   */
  async seeThrough(stands: () => boolean, again: () => Promise<void>): Promise<void> {
    const gate = this.active;
    const done = ({ settled, closing, stuck }: GateState): boolean => settled && (!closing || stuck);
    while (!(await gate.reaches(done, this.answerMs())) && stands()) {
      if (await this.answers(gate.configure(this.parts.policy()))) continue;
      if (stands() && !done(gate.state)) await again();
      return;
    }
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

  /** Resolves when a helper has taken the order. */
  async order(position: ClosedPosition): Promise<void> {
    const { devices, policy } = this.parts;
    if (devices.size === 0 && !policy().neverSeals) {
      // With nothing to close, a helper that is frozen or dead is no trouble.
      await this.answers(this.parts.gate.close(position));
      return;
    }
    const sent = this.send((gate) => gate.close(position));
    this.sending = Promise.allSettled([this.sending, sent]).then(() => undefined);
    const overdue = setTimeout(() => setImmediate(giveUp), Math.max(policy().graceMs, 2 * LONGEST_ANSWER_MS));
    let cause: string | undefined = 'neither the helper nor a new one answers';
    const giveUp = (): void => void (cause && this.escalate(cause));
    try {
      await sent;
      cause = undefined;
      this.unheard = false;
    } catch (error) {
      cause = `the helper does not answer, and a new one fails: ${messageOf(error)}`;
      giveUp();
      throw new MmpError('failed', cause);
    } finally {
      clearTimeout(overdue);
    }
  }

  async panic(reason: string): Promise<void> {
    const { pool, panicScope } = this.parts.policy();
    await this.send((gate) => gate.panic(reason)).catch(() => panicWithoutHelper(panicScope, pool, reason));
  }

  /** Tells of a gate that has just become stuck. */
  noteChange(before: GateState, state: GateState): void {
    if (!state.stuck || before.stuck) return;
    this.parts.events.stuck(describeTrouble(state, this.parts.devices), !state.settled && state.errno === 0);
  }

  /** Before the gate opens: a stand-in that is still at work would close it behind its helper's back. */
  async assertStandInDone(): Promise<void> {
    await this.sending;
    const standIn = await this.standIn;
    if (standIn && !standIn.state.settled) throw new MmpError('failed', 'it is still waiting for a disk to answer');
    await this.dismissStandIn();
  }

  async dismissStandIn(): Promise<void> {
    const leaving = this.standIn;
    this.standIn = undefined;
    this.active = this.parts.gate;
    await (await leaving)?.channel.stop();
  }

  private async send(give: (gate: HelperGate) => Promise<void>): Promise<void> {
    // A frozen helper gets every order too, so that it agrees with the stand-in when it wakes.
    const answered = this.answers(give(this.parts.gate));
    if (this.active !== this.parts.gate && this.active.death) this.standIn = undefined;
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
      standIn.onChange = (before) => this.noteChange(before, standIn.state);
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
    const waitMs = this.answerMs();
    // If this process was the late one, the answer is waiting in the pipe. setImmediate lets it in first.
    const silence = sleep(waitMs).then(() => new Promise<boolean>((resolve) => setImmediate(resolve, false)));
    return Promise.race([Promise.allSettled([call]).then(([{ status }]) => status === 'fulfilled'), silence]);
  }

  private escalate(cause: string): void {
    if (this.unheard) return;
    this.unheard = true;
    this.parts.events.stuck(cause, false);
    const { stuckPanics, panicScope, pool } = this.parts.policy();
    if (stuckPanics) panicWithoutHelper(panicScope, pool, `its gate cannot be closed: ${cause}`);
  }
}

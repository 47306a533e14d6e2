// Keeps the gate in step with the tenure: open under a lease, holding in a suspension, failed after a fault.
import type { Logger } from 'pino';
import { messageOf, MmpError } from '../errors.ts';
import type { Guard } from '../gate/guard-types.ts';
import { sleepUntil, Turns } from '../protocol/concurrency.ts';
import { tryResume } from '../protocol/resume.ts';
import type { Tenure, TenureEvent } from '../protocol/tenure.ts';
import { POLL_MS } from '../protocol/timing.ts';
import { seconds } from '../protocol/words.ts';
import type { BesideData } from './beside.ts';
import type { Exposure } from './exposure.ts';

export interface GatekeeperParts {
  readonly tenure: Tenure;
  readonly guard: Guard;
  readonly exposure: Exposure;
  readonly beside: BesideData;
  readonly log: Logger;
  readonly suspendTimeoutMs: () => number;
  readonly onFault: (reason: string) => void;
}

/** Lasts from the lapse of a lease until the gate is open again, which is later than the lease's return. */
export interface Outage {
  readonly sinceMs: number;
  /** The time-out counts from here, so that a holder which was frozen gets its chance to resume. */
  readonly noticedMs: number;
  readonly cause: string;
}

export class Gatekeeper {
  outage: Outage | undefined;
  suspensions = 0;
  /** While set, the gate is not opened again. */
  closing = false;
  private opened = false;
  /** Whether the fault is only that a suspension lasted too long. */
  private timedOut = false;
  private cancelTimeout: (() => void) | undefined;
  private reopening = Promise.resolve();
  /** Changes of the members that came while the gate could not follow. It may have been opening on the old ones. */
  private readonly missed = new Map<string, TenureEvent>();
  private readonly memberChanges = new Turns();
  private readonly tenure: Tenure;
  private readonly guard: Guard;

  constructor(private readonly parts: GatekeeperParts) {
    this.tenure = parts.tenure;
    this.guard = parts.guard;
    this.tenure.listen((event) => this.follow(event));
  }

  /** Whether the data may be written right now. */
  get writable(): boolean {
    return this.tenure.leased && !this.outage;
  }

  async open(): Promise<void> {
    await this.parts.beside.locate(this.tenure.config);
    this.parts.exposure.assertEnoughData();
    await this.guard.open(this.parts.exposure.members(), this.tenure.writeDeadlineMs());
    this.opened = this.suspensions === 0 && this.tenure.leased;
    if (this.opened) return this.catchUp();
    const { state } = this.tenure;
    if (state.kind === 'faulted') throw new MmpError(state.rival ? 'busy' : 'failed', `${state.reason}.`);
    throw new MmpError('failed', 'the lease lapsed while the gate was set up. Check the disks and the load.');
  }

  /** Makes the gate's data devices those of the members. Rejects if one that has to go is in use. */
  followMembers(cause: TenureEvent = { kind: 'members' }): Promise<void> {
    return this.memberChanges.take(async () => {
      await this.parts.beside.locate(this.tenure.config);
      if (this.opened && !this.closing && this.writable) await this.guard.setMembers(this.parts.exposure.members());
      else this.missed.set(cause.kind === 'alienated' ? cause.guid : cause.kind, cause);
    });
  }

  onClosed(cause: string): void {
    if (this.tenure.lease.valid) this.tenure.suspend(`the gate closed: ${cause}`);
    else this.tenure.suspend();
  }

  onStuck(cause: string, draining: boolean): void {
    // That is how every stall under load looks, and it heals if nobody takes over.
    if (draining) return this.parts.log.error(`the gate has not closed in time: ${cause}`);
    this.tenure.fault(`the gate cannot be closed, so writes may still reach the disks: ${cause}. Fence this node`);
  }

  /** The time-out or the failmode may have changed. */
  armTimeout(): void {
    this.cancelTimeout?.();
    const timeoutMs = this.parts.suspendTimeoutMs();
    const { outage } = this;
    if (!outage || timeoutMs === 0 || this.tenure.ended) return;
    this.cancelTimeout = this.tenure.world.clock.at(outage.noticedMs + timeoutMs, () => this.onTimedOut());
  }

  onTimedOut(): void {
    if (this.tenure.ended || !this.outage) return;
    this.timedOut = true;
    this.tenure.fault(`suspended for more than ${seconds(this.parts.suspendTimeoutMs())}: ${this.outage.cause}`);
  }

  /** Resumes now, if the disks prove that nobody else has owned the pool. */
  async resume(): Promise<void> {
    if (this.closing) throw new MmpError('failed', 'it is being exported.');
    const { tenure } = this;
    const before = tenure.state;
    const pardoned = before.kind === 'faulted' && this.timedOut && this.outage;
    if (pardoned) tenure.enter({ kind: 'suspended', sinceMs: pardoned.sinceMs, cause: pardoned.cause });
    const obstacle = await tryResume(tenure);
    if (pardoned && tenure.state.kind === 'suspended' && this.timedOut) tenure.enter(before);
    await this.reopening;
    if (this.writable) return;
    const { state } = tenure;
    if (state.kind !== 'faulted' || this.timedOut) {
      throw new MmpError('failed', obstacle ?? 'the gate does not open. See mmpctl history.');
    }
    throw new MmpError(state.rival ? 'busy' : 'failed', `${state.reason}. It cannot resume: export it.`);
  }

  /** After an export that was refused. */
  carryOn(): void {
    this.closing = false;
    if (this.outage && this.tenure.leased) this.reopening = this.reopen();
    else this.catchUp();
  }

  private catchUp(): void {
    const events = [...this.missed.values()];
    this.missed.clear();
    for (const event of events) this.follow(event);
  }

  private follow(event: TenureEvent): void {
    switch (event.kind) {
      case 'lease':
        return this.attempt('move the deadline', this.guard.setDeadline(event.untilMs));
      case 'suspended':
        return this.hold(event.cause);
      case 'resumed':
        if (this.timedOut) {
          this.timedOut = false;
          this.guard.pardon();
          this.outage &&= { ...this.outage, noticedMs: this.tenure.world.clock.nowMs() };
          this.armTimeout();
        }
        this.reopening = this.reopen();
        return;
      case 'faulted':
        return this.fail(event.reason);
      case 'members':
        return this.attempt('follow the members', this.followMembers());
      case 'alienated':
        return void this.followMembers(event).catch((error) => {
          this.tenure.fault(`${event.path} now belongs to another pool, and its data cannot go: ${messageOf(error)}`);
        });
      default:
    }
  }

  private hold(cause: string): void {
    const { state, world } = this.tenure;
    const first = !this.outage;
    const held = this.guard.hold().then(() => first && this.parts.beside.onHeld());
    this.attempt('hold I/O', held);
    if (!first) return;
    const noticedMs = world.clock.nowMs();
    this.outage = { sinceMs: state.kind === 'suspended' ? state.sinceMs : noticedMs, noticedMs, cause };
    this.suspensions++;
    if (!this.guard.canResume) {
      return this.tenure.fault(`the lease lapsed, which is final with the ${this.guard.status().kind} gate: ${cause}`);
    }
    this.parts.log.warn(`suspended, the lease has lapsed: ${cause}`);
    this.armTimeout();
  }

  private async reopen(): Promise<void> {
    const { tenure, outage } = this;
    const { clock } = tenure.world;
    const spell = tenure.state;
    const wanted = (): boolean => tenure.state === spell && tenure.leased && this.opened && !this.closing;
    try {
      const objection = await this.parts.beside.objectionToResume();
      if (objection) return tenure.fault(objection);
      if (!outage || !wanted()) return;
      await this.guard.open(this.parts.exposure.members(), tenure.lease.untilMs);
      if (tenure.state !== spell) return;
      this.outage = undefined;
      this.catchUp();
      this.armTimeout();
      this.parts.log.info(`resumed after ${seconds(clock.nowMs() - outage.sinceMs)}. The cause was: ${outage.cause}`);
    } catch (error) {
      if (!wanted()) return;
      this.parts.log.warn(`the lease is back, but the gate stays closed: ${messageOf(error)}`);
      void sleepUntil(clock, clock.nowMs() + 5 * POLL_MS).then(() => {
        if (wanted()) this.reopening = this.reopen();
      });
    }
  }

  private fail(reason: string): void {
    const { state } = this.tenure;
    if (state.kind === 'faulted' && state.rival) this.timedOut = false;
    this.cancelTimeout?.();
    // A failmode is for a pool that was in use here. Before that, the import just fails.
    this.attempt('close', this.opened ? this.guard.fail(reason) : this.guard.hold());
    this.parts.log.error(`faulted: ${reason}`);
    if (this.opened) this.parts.onFault(reason);
  }

  /** The guard itself escalates a gate that does not close, and the helper's deadline stands until it is moved. */
  private attempt(deed: string, promise: Promise<unknown>): void {
    promise.catch((error) => this.parts.log.error(`the gate failed to ${deed}: ${messageOf(error)}`));
  }
}

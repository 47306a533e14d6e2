// Drives the gate's state machine: it turns what the protocol and the helper say into events, and carries the
// actions out. It decides nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Turns } from '../base/concurrency.ts';
import { messageOf, MmpError } from '../base/errors.ts';
import { markDraining } from '../control/gate-mappings.ts';
import { cancelPanic, forgetGate } from '../control/gate-record.ts';
import type { GateStatus } from '../control/messages.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { OwnershipEvent } from '../protocol/ownership-events.ts';
import { POLL_MS } from '../protocol/timing.ts';
import { slowDiskAdvice } from '../protocol/words.ts';
import { assertHonoured } from './choice.ts';
import { Closer } from './closer.ts';
import { DataDevices } from './data-devices.ts';
import { GateFiles } from './files.ts';
import type { GatedData } from './gated-data.ts';
import { Links } from './links.ts';
import { mayPanic, policyOf } from './machine/failmode.ts';
import { firstState, mayHaveOverlapped, step, timeoutAtMs } from './machine/step.ts';
import type { GateAction, GateEvent, GateState, GateTunables, Phase } from './machine/types.ts';
import { MemberFollower } from './member-follower.ts';
import { MemberLeases } from './member-leases.ts';
import { panicScope, panicWithoutHelper } from './panic.ts';
import type { PreparedGate } from './prepare.ts';
import { removeStacked } from './stacked.ts';
import { limitsOf, positionOf } from './status.ts';
import type { Policy } from './wire.ts';
import { describeLateWrites, WriteCount } from './write-count.ts';

/** One hung leg of a mirror does not keep the others from resuming. */
const REOPEN_WAIT_MS = 1000;
const RETRY_MS = 5 * POLL_MS;
/** For the log to leave the process before the machine stops. */
const LAST_WORDS_MS = 100;

export interface GateContext {
  readonly ownership: Ownership;
  readonly data: GatedData;
  readonly log: Logger;
  readonly onFault: (reason: string) => void;
}

export class Gate {
  state: GateState;
  readonly devices: DataDevices;
  readonly leases: MemberLeases;
  readonly writes: WriteCount;
  /** The latest attempt to open. It never rejects. */
  opening: Promise<unknown> = Promise.resolve();
  /** Whether it was removed while a disk still had writes of it. */
  isDraining = false;
  /** The latest order to close, which resolves when the gate is closed or stuck. */
  private closing = Promise.resolve();
  private timeout: { readonly atMs: number; readonly cancel: () => void } | undefined;
  /** Whatever changes the data devices takes turns. Closing never waits behind anything. */
  private readonly turns = new Turns();
  private readonly follower: MemberFollower;
  private readonly links: Links;
  private readonly files: GateFiles;
  private readonly closer: Closer;

  constructor(
    private readonly prepared: PreparedGate,
    private readonly context: GateContext,
  ) {
    const { settings, choice, helper, helperGate: gate, watchdog } = prepared;
    const { pool } = settings;
    const facts = { pool, kind: choice.kind, panicScope: panicScope(), hasWatchdog: watchdog !== undefined };
    this.state = firstState(facts, settings);
    this.links = new Links(pool);
    const { log } = context;
    this.leases = new MemberLeases({
      gate,
      log,
      state: () => this.state,
      onRenewable: () => this.follow({ kind: 'members' }),
      onShutDown: (reason) => context.ownership.fault(reason),
      onUnheard: () => this.notify({ kind: 'deadline-passed' }),
    });
    this.devices = new DataDevices({
      pool,
      kind: choice.kind,
      helper,
      gate,
      links: this.links,
      leases: this.leases,
      log,
    });
    const mayFollow = (): boolean => this.writable && !this.state.exporting;
    this.follower = new MemberFollower({
      ...context,
      devices: this.devices,
      leases: this.leases,
      turns: this.turns,
      mayFollow,
    });
    this.writes = new WriteCount(this.devices, log);
    this.files = new GateFiles(prepared, this.devices, this.links);
    this.closer = new Closer({
      gate,
      devices: this.devices.all,
      leaseFile: watchdog?.leaseFile,
      policy: () => policyOf(this.state),
      notify: (event) => this.notify(event),
    });
    gate.listen((before, now) => {
      if (now.lapses > before.lapses) this.notify({ kind: 'deadline-passed' });
      if (now.position === 'fail-writes' && before.position !== 'fail-writes') this.notify({ kind: 'timed-out' });
    });
    this.closer.watch(gate);
    helper.onExit((cause) => this.notify({ kind: 'helper-died', cause }));
    context.ownership.listen((event) => this.follow(event));
  }

  /** Whether the data may be written right now. */
  get writable(): boolean {
    return this.state.phase.kind === 'open' && this.context.ownership.leased;
  }

  /** Why writes may still get through a gate that should be closed. */
  get leak(): string | undefined {
    const { stall } = this.closer;
    return stall && stall.kind !== 'draining' ? stall.cause : undefined;
  }

  get folders(): string[] {
    return this.files.folders;
  }

  /** Puts back the records and names that somebody has deleted, and returns whether there were any. */
  restoreFiles(): Promise<boolean> {
    return this.turns.take(async () => {
      const { kind } = this.state.phase;
      return kind !== 'removed' && this.files.restore(policyOf(this.state), kind === 'open' || kind === 'holding');
    });
  }

  status(): GateStatus {
    const { choice, watchdog } = this.prepared;
    const { facts, phase } = this.state;
    return {
      kind: choice.kind,
      position: choice.kind === 'none' || phase.kind === 'removed' ? 'none' : positionOf(choice.kind, this.closer),
      limits: limitsOf(choice, this.devices.all, this.links, mayPanic(this.state) ? facts.panicScope : undefined),
      watchdog: watchdog?.path,
    };
  }

  /** Where a member's data appears, if it does. */
  dataPath(index: number): string | undefined {
    return this.state.phase.kind !== 'removed' && this.devices.has(index) ? this.links.path(index) : undefined;
  }

  /** Resolves when the event's actions have been carried out. */
  async send(event: GateEvent): Promise<void> {
    const { state, actions } = step(this.state, event);
    this.state = state;
    this.armTimeout();
    await Promise.all(actions.map(async (action) => this.perform(action)));
    // More may have passed while the gate was closing, or it may have got stuck since.
    const isClosing = event.kind === 'faulted' || event.kind === 'stuck';
    if (isClosing && this.state.phase.kind === 'failed') this.writes.recount(this.state.wasStuck);
  }

  /** The same without waiting. A gate that does not close is escalated, and a deadline stands until it is moved. */
  notify(event: GateEvent): void {
    this.send(event).catch((error) => this.context.log.error(`the gate failed (${event.kind}): ${messageOf(error)}`));
  }

  /** Makes the data appear. */
  async open(): Promise<void> {
    await this.send({ kind: 'import' });
    if (this.writable) return;
    const { state } = this.context.ownership;
    if (state.kind === 'faulted') throw new MmpError(state.rival ? 'busy' : 'failed', `${state.reason}.`);
    throw new MmpError(
      'failed',
      `the lease lapsed while the gate was set up. ${slowDiskAdvice(this.state.tunables.intervalMs)}`,
    );
  }

  /** Rejects a combination that this gate cannot honour. */
  tune(tunables: GateTunables): Promise<void> {
    return this.turns.take(async () => {
      assertHonoured(this.prepared.choice, tunables);
      await this.prepared.watchdog?.fit(tunables.intervalMs);
      await this.send({ kind: 'tune', tunables });
    });
  }

  /** Makes the data devices those of the members. Rejects, and removes none, if one that has to go is in use. */
  followMembers(): Promise<void> {
    return this.follower.follow();
  }

  /**
   * Takes the data devices away. An open gate rejects while the data is in use, and stays whole. A closed gate is
   * removed in bounded time and lets nothing through: held I/O fails.
   */
  remove(): Promise<void> {
    return this.turns.take(async () => {
      const { phase, facts } = this.state;
      if (phase.kind === 'removed') return;
      if (phase.kind === 'open') await this.devices.remove([...this.devices.all]);
      await this.send({ kind: 'remove' });
      cancelPanic(facts.pool);
      this.links.release();
      if (!(await this.closer.remove())) {
        this.isDraining = true;
        markDraining([...this.devices.all], this.closer.active.channel.pid);
        this.context.log.warn(
          'a disk does not answer. The gate takes no new I/O, and goes when the disk has ended the old.',
        );
      }
      await this.send({ kind: 'removed' });
      await this.closer.dismissStandIn();
      await removeStacked(this.devices.all).catch((error) => this.context.log.warn(messageOf(error)));
      await this.devices.detach([...this.devices.all]);
      await forgetGate(facts.pool);
    });
  }

  private follow(event: OwnershipEvent): void {
    const { ownership, data } = this.context;
    const { state } = ownership;
    const nowMs = bootClock.nowMs();
    switch (event.kind) {
      case 'lease':
      case 'resumed':
        return this.notify({ ...event, nowMs });
      case 'suspended': {
        const sinceMs = state.kind === 'suspended' ? state.sinceMs : nowMs;
        return this.notify({ kind: 'suspended', outage: { sinceMs, noticedMs: nowMs, cause: event.cause } });
      }
      case 'faulted': {
        const byRival = state.kind === 'faulted' && state.rival !== undefined;
        if (mayHaveOverlapped(this.state, byRival, nowMs)) this.writes.countLate(data.refusedPaths?.());
        return this.notify({ kind: 'faulted', reason: event.reason + describeLateWrites(this.writes.late), byRival });
      }
      case 'beat':
        return this.writes.onBeat();
      case 'member-leases':
        return this.leases.announce(event.shortened);
      case 'members':
      case 'reserved':
      case 'alienated':
        return this.follower.notify(event);
      default:
    }
  }

  private perform(action: GateAction): Promise<void> | void {
    const { helperGate } = this.prepared;
    const { ownership, data, log, onFault } = this.context;
    switch (action.kind) {
      case 'prepare': {
        const attempt = this.attempt(action.again, (phase) => this.prepare(action.again, phase));
        this.opening = Promise.allSettled([attempt]);
        return attempt;
      }
      case 'open':
        return this.attempt(action.again, (phase) => this.letThrough(action.again, phase));
      case 'extend':
        return helperGate.extend(action.untilMs);
      case 'close':
        this.closing = this.closer.close(action.position);
        return this.closing;
      case 'configure':
        return this.configure(policyOf(this.state));
      case 'retry':
        return void this.retry(this.state.phase);
      case 'catch-up':
        return this.follower.catchUp();
      case 'note-data':
        return this.closing.then(() => data.onHeld());
      case 'panic':
        return this.panic(action.reason);
      case 'panic-now':
        return panicWithoutHelper(this.state.facts.panicScope, this.state.facts.pool, action.reason);
      case 'report-fault':
        return onFault(action.reason);
      case 'log':
        return log[action.level](action.message);
      case 'suspend':
        return ownership.suspend(ownership.lease.valid ? action.cause : undefined);
      case 'fault':
        return ownership.fault(action.reason);
    }
  }

  private configure(policy: Policy): Promise<void> {
    const configured = this.prepared.helperGate.configure(policy);
    try {
      this.files.savePolicy(policy);
    } catch (error) {
      this.context.log.warn(`cannot record the failmode in the run folder: ${messageOf(error)}`);
    }
    return configured;
  }

  /** A part of an opening. Only the first opening has a caller to hear of a failure. */
  private async attempt(again: boolean, work: (phase: Phase) => Promise<void>): Promise<void> {
    const { phase } = this.state;
    try {
      await work(phase);
    } catch (error) {
      if (this.isStill(phase)) await Promise.allSettled([this.send({ kind: 'not-opened', cause: messageOf(error) })]);
      // A lost lease is the better explanation.
      if (!again && this.context.ownership.leased) throw error;
    }
  }

  private async prepare(again: boolean, phase: Phase): Promise<void> {
    const { ownership, data } = this.context;
    if (again) {
      const objection = await data.objectionToResume();
      if (objection) return ownership.fault(objection);
    } else {
      await data.locate();
      data.assertEnough();
    }
    await this.turns.take(async () => {
      if (!this.isStill(phase)) return;
      await this.closer.assertStandInDone();
      if (!again) this.devices.claimNames(this.prepared.settings.guid, ownership.place !== undefined);
      await this.devices.follow(data.members());
      if (this.isStill(phase)) await this.send({ kind: 'prepared' });
    });
  }

  private async letThrough(again: boolean, phase: Phase): Promise<void> {
    const { helperGate } = this.prepared;
    this.writes.onOpening();
    await helperGate.open(this.context.ownership.writeDeadlineMs());
    if (again) await helperGate.reaches(({ settled, errno }) => settled || errno !== 0, REOPEN_WAIT_MS);
    if (!again || helperGate.report.errno !== 0) await this.devices.settle();
    if (helperGate.report.position !== 'open') throw new MmpError('failed', 'the lease lapsed while the gate opened');
    this.devices.publish();
    if (this.isStill(phase)) await this.send({ kind: 'opened', nowMs: bootClock.nowMs() });
  }

  private async retry(phase: Phase): Promise<void> {
    await sleep(RETRY_MS);
    if (this.isStill(phase) && this.context.ownership.leased)
      this.notify({ kind: 'resumed', nowMs: bootClock.nowMs() });
  }

  /** The outcome of an action counts only in the phase that asked for it. */
  private isStill(phase: Phase): boolean {
    const { ownership } = this.context;
    // The timer that notices a lapse may be due and not yet have run.
    if (!ownership.lease.valid) ownership.suspend();
    return this.state.phase === phase;
  }

  private async panic(reason: string): Promise<void> {
    await Promise.allSettled([this.closing]);
    if (this.state.phase.kind === 'removed' || this.writable) return;
    this.context.log.fatal(`failmode is panic: ${reason}`);
    await sleep(LAST_WORDS_MS);
    await this.closer.panic(reason).catch(() => this.perform({ kind: 'panic-now', reason }));
  }

  private armTimeout(): void {
    const atMs = timeoutAtMs(this.state);
    if (atMs === this.timeout?.atMs) return;
    this.timeout?.cancel();
    this.timeout =
      atMs === undefined ? undefined : { atMs, cancel: bootClock.at(atMs, () => this.notify({ kind: 'timed-out' })) };
  }
}

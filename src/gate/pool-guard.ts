// The Guard of one pool. The deadline and every move of the gate are the helper's: this gives the orders.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { messageOf, MmpError } from '../errors.ts';
import { Turns } from '../protocol/concurrency.ts';
import { leaseMs } from '../protocol/timing.ts';
import { isUnmistakable, type PinnedDevice } from './block.ts';
import { assertHonoured, type Choice } from './choice.ts';
import { Closer } from './closer.ts';
import { DataDevices } from './data-devices.ts';
import type { GateMember, GateStatus, Guard, GuardEvents, GuardSettings, GuardTunables } from './guard-types.ts';
import type { HelperGate } from './helper-gate.ts';
import { Links } from './links.ts';
import { panicScope } from './panic.ts';
import { mayPanic, policyFor } from './policy.ts';
import { forgetGate } from './record.ts';
import { limitsOf, positionOf } from './status.ts';
import type { Watchdog } from './watchdog.ts';
import type { ClosedPosition, GateState, Policy } from './wire.ts';

/** One hung leg of a mirror does not keep the others from resuming. */
const REOPEN_WAIT_MS = 1000;
/** For the log to leave the process before the machine stops. */
const LAST_WORDS_MS = 100;

export interface GuardContext {
  readonly helper: Helper;
  readonly log: Logger;
  readonly events: GuardEvents;
}

export interface GuardParts extends GuardContext {
  readonly gate: HelperGate;
  readonly choice: Choice;
  readonly watchdog: Watchdog | undefined;
}

export class PoolGuard implements Guard {
  readonly canResume: boolean;
  private readonly stranded: PinnedDevice[] = [];
  private phase: 'new' | 'open' | 'closed' | 'removed' = 'new';
  private failure: string | undefined;
  private untilMs = 0;
  /** How long after the lease's end another node has to wait. It follows a longer interval only as leases prove it. */
  private marginMs: number;
  /** Counts the orders to close, so that an `open` which one of them overtook gives up. */
  private closings = 0;
  private readonly turns = new Turns();
  private readonly scope = panicScope();
  private readonly links: Links;
  private readonly devices: DataDevices;
  private readonly closer: Closer;

  constructor(
    private settings: GuardSettings,
    private readonly parts: GuardParts,
  ) {
    const { gate, helper, events, choice, watchdog } = parts;
    const { pool } = settings;
    this.marginMs = settings.intervalMs;
    this.canResume = choice.kind !== 'fs';
    this.links = new Links(pool);
    this.devices = new DataDevices({ ...parts, pool, kind: choice.kind === 'dm' ? 'dm' : 'fs', links: this.links });
    const policy = (): Policy => this.policy();
    this.closer = new Closer({ gate, devices: this.devices.all, leaseFile: watchdog?.leaseFile, policy, events });
    gate.onChange = (before) => this.noteChange(before, gate.state);
    helper.onExit((cause) => this.noteClosed(cause));
  }

  status(): GateStatus {
    const { choice, watchdog } = this.parts;
    const exists = choice.kind !== 'none' && (this.phase === 'open' || this.phase === 'closed');
    return {
      kind: choice.kind,
      position: exists ? positionOf(choice.kind, this.closer) : 'none',
      limits: limitsOf(choice, this.devices.all, this.links, mayPanic(this.settings) ? this.scope : undefined),
      watchdog: watchdog?.path,
    };
  }

  dataPath(index: number): string | undefined {
    return this.phase !== 'removed' && this.devices.has(index) ? this.links.path(index) : undefined;
  }

  open(members: readonly GateMember[], untilMs: number): Promise<void> {
    const { closings } = this;
    const { gate, choice } = this.parts;
    this.untilMs = untilMs;
    return this.turns.take(async () => {
      this.assertMayOpen(closings);
      const first = this.phase === 'new';
      await this.closer.assertStandInDone();
      if (first && choice.kind !== 'none') this.links.claim(this.settings.guid);
      if (choice.kind !== 'none') await this.devices.follow(members);
      this.assertMayOpen(closings);
      this.phase = 'open';
      try {
        await Promise.all([gate.configure(this.policy()), gate.open(this.untilMs)]);
        if (!first) await gate.reaches(({ settled, errno }) => settled || errno !== 0, REOPEN_WAIT_MS);
        if (first || gate.state.errno !== 0) await this.devices.settle();
        if (gate.state.position !== 'open') throw new MmpError('failed', 'the lease lapsed while the gate opened');
        this.devices.publish();
      } catch (error) {
        await this.hold();
        throw error;
      }
    });
  }

  async setDeadline(untilMs: number): Promise<void> {
    this.untilMs = untilMs;
    if (this.phase !== 'open') return;
    const provenMs = Math.min(this.settings.intervalMs, (untilMs - bootClock.nowMs()) / leaseMs(1));
    const grown = provenMs > this.marginMs;
    if (grown) this.marginMs = provenMs;
    await Promise.all([this.parts.gate.extend(untilMs), grown && this.parts.gate.configure(this.policy())]);
  }

  hold(): Promise<void> {
    return this.close('hold');
  }

  async fail(reason: string): Promise<void> {
    this.failure ??= reason;
    const { lossFailsWrites, lossPanics } = this.policy();
    try {
      await this.close(lossFailsWrites ? 'fail-writes' : 'hold');
    } finally {
      if (lossPanics && this.phase === 'closed') {
        this.parts.log.fatal(`failmode is panic: ${reason}`);
        await sleep(LAST_WORDS_MS);
        await this.closer.panic(reason);
      }
    }
  }

  pardon(): void {
    this.failure = undefined;
  }

  setMembers(members: readonly GateMember[]): Promise<void> {
    return this.turns.take(async () => {
      // A gate that is not open gets its members from `open`.
      if (this.phase !== 'open' || this.parts.choice.kind === 'none') return;
      await this.devices.follow(members).finally(() => this.devices.publish());
    });
  }

  reconfigure({ failmode, onGateFailure, intervalMs, suspendTimeoutMs }: GuardTunables): Promise<void> {
    return this.turns.take(async () => {
      const { gate, choice, watchdog } = this.parts;
      assertHonoured(choice.kind, this.settings.gate, failmode);
      await watchdog?.fit(intervalMs);
      this.settings = { ...this.settings, failmode, onGateFailure, intervalMs, suspendTimeoutMs };
      this.marginMs = Math.min(this.marginMs, intervalMs);
      await gate.configure(this.policy());
    });
  }

  remove(): Promise<void> {
    return this.turns.take(async () => {
      if (this.phase === 'removed') return;
      const { all } = this.devices;
      const { log } = this.parts;
      if (this.phase === 'open') this.stranded.push(...(await this.devices.remove([...all])));
      if (this.phase === 'open') this.phase = 'closed';
      this.failure ??= 'it is being removed';
      this.links.release();
      if (!(await this.closer.remove())) {
        log.warn('a disk does not answer. The gate takes no new I/O, and goes when the disk has ended the old.');
      }
      this.phase = 'removed';
      await this.closer.dismissStandIn();
      this.stranded.push(...(await this.devices.detach([...all])));
      await forgetGate(this.settings.pool);
    });
  }

  takeStranded(): PinnedDevice[] {
    return this.stranded.splice(0).filter(isUnmistakable);
  }

  /** Nothing may panic for a pool that has not been in use here. */
  private policy(): Policy {
    const harmless = { ...this.settings, failmode: 'continue', onGateFailure: 'report' } as const;
    return policyFor(
      this.phase === 'new' ? harmless : this.settings,
      this.parts.choice.kind,
      this.scope,
      this.marginMs,
    );
  }

  private assertMayOpen(closings: number): void {
    const refuse = (cause: string): never => {
      throw new MmpError('failed', `the gate stays closed: ${cause}`);
    };
    if (this.failure) refuse(this.failure);
    if (this.phase === 'closed' && !this.canResume) refuse('the fs gate cannot open again');
    if (closings !== this.closings || !(bootClock.nowMs() < this.untilMs)) refuse('the lease has lapsed');
  }

  private async close(position: ClosedPosition): Promise<void> {
    const closings = ++this.closings;
    if (this.phase === 'new' || this.phase === 'removed') return;
    this.phase = 'closed';
    await this.closer.order(position);
    const stands = (): boolean => this.phase === 'closed' && closings === this.closings;
    this.closer.seeThrough(stands, () => this.close(position)).catch((error) => this.parts.log.error(messageOf(error)));
    await this.closer.outcome();
  }

  private noteChange(before: GateState, state: GateState): void {
    if (state.lapses > before.lapses) this.noteClosed('its deadline passed');
    if (state.position === 'fail-writes' && before.position !== 'fail-writes' && !this.failure) {
      this.parts.events.timedOut();
    }
    if (this.phase === 'closed' && this.closer.active === this.parts.gate) this.closer.noteChange(before, state);
  }

  private noteClosed(cause: string): void {
    const wasOpen = this.phase === 'open';
    // A helper that dies while it is closing the gate leaves it open.
    if (wasOpen || this.parts.gate.death) this.hold().catch((error) => this.parts.log.error(messageOf(error)));
    if (wasOpen) this.parts.events.closed(cause);
  }
}

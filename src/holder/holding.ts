// A pool that this process owns, and what can be asked of it.
import type { Logger } from 'pino';
import type { Helper } from '../devices/helper.ts';
import { messageOf, MmpError } from '../errors.ts';
import type { Guard } from '../gate/guard-types.ts';
import { Turns } from '../protocol/concurrency.ts';
import type { Guid } from '../protocol/ports.ts';
import { changeInterval, examineAll } from '../protocol/heartbeat.ts';
import type { Imported } from '../protocol/import-pool.ts';
import { renews } from '../protocol/quorum.ts';
import { release } from '../protocol/release.ts';
import type { Tenure, TenureEvent } from '../protocol/tenure.ts';
import { someOf } from '../protocol/words.ts';
import type { BesideData } from './beside.ts';
import { Exposure } from './exposure.ts';
import { Gatekeeper } from './gatekeeper.ts';
import type { History, ImportRequest, PacemakerResource, Tunables } from './messages.ts';
import { Rescan } from './rescan.ts';
import { Users } from './users.ts';

export interface HoldingParts {
  readonly request: ImportRequest;
  readonly helper: Helper;
  readonly log: Logger;
  readonly guard: Guard;
  readonly beside: BesideData;
  readonly imported: Imported;
  readonly waitedMs: number;
}

const MAX_BEATS = 100;

export class Holding {
  readonly tenure: Tenure;
  readonly exposure: Exposure;
  readonly keeper: Gatekeeper;
  readonly rescan: Rescan;
  readonly users: Users;
  readonly beats: History['beats'][number][] = [];
  tunables: Tunables;
  resource: PacemakerResource | undefined;
  private readonly commands = new Turns();
  private readonly checks = new Turns();
  private nextCheck: Promise<void> | undefined;

  constructor(readonly parts: HoldingParts) {
    const { request, helper, log, guard, beside, imported } = parts;
    const tenure = (this.tenure = imported.tenure);
    this.tunables = request;
    this.resource = request.resource;
    this.exposure = new Exposure(tenure, beside);
    this.keeper = new Gatekeeper({
      tenure,
      guard,
      exposure: this.exposure,
      beside,
      log,
      suspendTimeoutMs: () => this.tunables.suspendTimeoutMs,
      onFault: (reason) => void this.tellPacemaker(reason),
    });
    this.rescan = new Rescan(tenure, helper, request.devices, log);
    this.users = new Users(tenure);
    tenure.listen((event) => this.note(event));
    helper.onExit((cause) => tenure.fault(`the I/O helper has ended (${cause})`));
  }

  async open(): Promise<void> {
    const { log, guard } = this.parts;
    // The gate was prepared before the wait, and the last owner may have changed the interval since.
    await guard.reconfigure({ ...this.tunables, intervalMs: this.tenure.intervalMs });
    await this.keeper.open();
    log.info(`online, with gate ${guard.status().kind} and failmode ${this.tunables.failmode}`);
  }

  /** Returns whether the disks were marked clean. Rejects, and goes on beating, while the data is in use. */
  async export(): Promise<boolean> {
    const { tenure, keeper } = this;
    if (keeper.writable) await this.users.assertNone();
    keeper.closing = true;
    const wasWritable = keeper.writable;
    // Without an open gate nothing is to be written any more, not even by an attempt to resume.
    if (!wasWritable) {
      // The lapse may not have been noticed yet, or a resume may be opening the gate. This closes it.
      tenure.suspend();
      tenure.lease.revoke();
      await release(tenure);
    }
    try {
      await this.parts.guard.remove();
    } catch (error) {
      // The pool was lost meanwhile, perhaps for the same reason. From there an export takes another way.
      if (wasWritable && !keeper.writable) return this.export();
      keeper.carryOn();
      throw error;
    }
    const clean = await release(tenure);
    this.parts.log.info(clean ? 'exported' : 'exported, without clean marks: the next import will wait');
    return clean;
  }

  /** Callers that arrive during one read share the next, so that no number of them can crowd out a beat. */
  check(): Promise<void> {
    if (!this.checks.busy) return this.checks.take(() => this.readAfresh());
    return (this.nextCheck ??= this.checks.take(() => {
      this.nextCheck = undefined;
      return this.readAfresh();
    }));
  }

  clear(keepCounters: boolean): Promise<void> {
    return this.commands.take(async () => {
      await this.keeper.resume();
      await this.check();
      void this.rescan.now();
      if (keepCounters) return;
      for (const { stats } of this.tenure.held.values()) Object.assign(stats, { readErrors: 0, writeErrors: 0 });
    });
  }

  tune(tunables: Tunables, resource = this.resource): Promise<void> {
    return this.commands.take(async () => {
      const { tenure } = this;
      const { guard, log } = this.parts;
      const intervalMs = tunables.intervalMs ?? tenure.config.intervalMs;
      const changed = intervalMs !== tenure.intervalMs;
      if (changed) tenure.writeDeadlineMs();
      // A command of `mmpctl run` has been promised a lease of the present length.
      if (intervalMs < tenure.intervalMs) await this.users.assertNone();
      await guard.reconfigure({ ...tunables, intervalMs });
      if (changed) await changeInterval(tenure, intervalMs, (untilMs) => guard.setDeadline(untilMs));
      this.tunables = tunables;
      this.resource = resource;
      this.keeper.armTimeout();
      log.info(`now with failmode ${tunables.failmode} and an interval of ${intervalMs} ms`);
    });
  }

  /** Runs `change` with these members' data taken away. Rejects first if that data is in use. */
  async without<T>(guids: readonly Guid[], change: () => Promise<T>): Promise<T> {
    this.assertWritable();
    for (const guid of guids) this.exposure.withheld.add(guid);
    try {
      await this.keeper.followMembers();
      this.assertWritable();
      return await change();
    } finally {
      for (const guid of guids) this.exposure.withheld.delete(guid);
      await this.keeper.followMembers();
    }
  }

  assertWritable(): void {
    const { state } = this.tenure;
    if (state.kind === 'faulted')
      throw new MmpError(state.rival ? 'busy' : 'failed', `it is faulted: ${state.reason}.`);
    if (this.keeper.closing) throw new MmpError('failed', 'it is being exported.');
    if (this.keeper.writable) return;
    throw new MmpError('failed', `it is suspended: ${this.keeper.outage?.cause ?? 'the lease has lapsed'}.`);
  }

  private async readAfresh(): Promise<void> {
    this.assertWritable();
    const { intact, problems } = await examineAll(this.tenure);
    this.assertWritable();
    if (renews(this.tenure.quorum, intact.keys())) return;
    throw new MmpError('failed', someOf(['too few devices confirm that this node owns it', ...problems]));
  }

  private note(event: TenureEvent): void {
    const { log } = this.parts;
    if (event.kind === 'beat') {
      const { seq, durationMs, lateMs } = event;
      if (this.beats.push({ wallTimeMs: Date.now(), seq, durationMs, lateMs }) > MAX_BEATS) this.beats.shift();
    } else if (event.kind === 'device') {
      if (event.problem) log.warn(`${event.path} is failing: ${event.problem}`);
      else log.info(`${event.path} takes heartbeats again`);
    } else if (event.kind === 'alienated') {
      log.error(`${event.path} now belongs to another pool, and is no longer written. Replace it.`);
    }
  }

  private async tellPacemaker(reason: string): Promise<void> {
    if (!this.resource) return;
    try {
      const { reportFault } = await import('../pacemaker/report-fault.ts');
      await reportFault(this.resource, reason);
      this.parts.log.info('Pacemaker has been told of the fault');
    } catch (error) {
      this.parts.log.warn(messageOf(error));
    }
  }
}

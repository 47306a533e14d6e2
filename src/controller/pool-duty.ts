// All that the controller does for one pool: its watch, its audit, and the attributes that come of them.
import type { Logger } from 'pino';
import { bootClock } from '../devices/boot-clock.ts';
import type { PoolQuery } from '../devices/discover.ts';
import type { Helper } from '../devices/helper.ts';
import type { Pairs } from '../pacemaker/rules.ts';
import { type Outlook, ownerOf } from '../standby/outlook.ts';
import { Standby } from '../standby/standby.ts';
import { alarmAttribute, readyAttribute, seenAttribute, strayAttribute } from './attribute-names.ts';
import { Audit } from './audit.ts';
import type { ClusterView } from './cluster-view.ts';
import { Answerer } from './sighting-answer.ts';
import type { Alarm, WatchedPool } from './state.ts';
import type { Suspect } from './verdict.ts';

/** One failed read is no reason for Pacemaker to change its plans. */
const BLIND_AFTER_MS = 2000;

export interface DutyContext {
  readonly helper: Helper;
  readonly log: Logger;
  readonly onAlarm: (change: 'raised' | 'ended', alarm: Alarm) => void;
}

export class PoolDuty {
  readonly audit = new Audit();
  resources: readonly string[] = [];
  intruderLeftAtMs = -Infinity;
  /** Absent while the resource's parameters are bad. */
  private watch: { readonly standby: Standby; readonly stop: AbortController } | undefined;
  private problem: string | undefined;
  private readonly answerer: Answerer;
  private ready: boolean | undefined;
  private readyAtMs = -Infinity;
  private response: string | undefined;
  private recordProblem: string | undefined;

  constructor(
    readonly pool: string,
    private readonly context: DutyContext,
  ) {
    this.answerer = new Answerer(context.helper, pool);
  }

  /** Takes where to look for the disks, or why that is not known. */
  configure(resources: readonly string[], query: PoolQuery | string): void {
    this.resources = resources;
    this.problem = typeof query === 'string' ? query : undefined;
    if (JSON.stringify(query) === JSON.stringify(this.watch?.standby.query)) return;
    this.stop();
    if (typeof query === 'string') return;
    this.context.log.info(`watching ${this.pool} on ${query.devices.join(' ')}`);
    this.watch = { standby: new Standby(this.context.helper, query), stop: new AbortController() };
    // A rejection is a bug. It ends the daemon, which Pacemaker then restarts.
    void this.watch.standby.run(this.watch.stop.signal);
  }

  stop(): void {
    this.watch?.stop.abort();
    this.watch = undefined;
  }

  get isHeldHere(): boolean {
    return this.watch?.standby.isHeldHere ?? false;
  }

  get alarm(): Alarm | undefined {
    const alarm = this.audit.episode?.alarm;
    return alarm && { ...alarm, response: this.response };
  }

  get intrudes(): boolean {
    return this.audit.episode?.suspect.local !== undefined;
  }

  /** Touches neither a disk nor the cluster. `view` is absent while Pacemaker cannot be read. */
  review(self: string, view: ClusterView | undefined): void {
    const nowMs = bootClock.nowMs();
    const outlook = this.outlook();
    this.reviewReadiness(outlook, nowMs);
    if (view && this.watch) this.answerer.follow(view.nodes, this.watch.standby.query.devices);

    const before = this.audit.episode;
    const alarmBefore = before?.alarm;
    this.audit.update(this.suspect(outlook, nowMs), { nowMs, wallMs: bootClock.wallMs(), self, view });
    const { episode } = this.audit;
    if (before && before !== episode) {
      this.intruderLeftAtMs = nowMs;
      this.response = undefined;
      if (alarmBefore) this.context.onAlarm('ended', alarmBefore);
    }
    if (episode?.alarm && episode.alarm !== alarmBefore) this.context.onAlarm('raised', episode.alarm);
  }

  /** Notes what is being done about the alarm. */
  respond(response: string): void {
    if (response !== this.response) this.context.log.warn(`${this.pool}: ${response}`);
    if (this.audit.episode) this.response = response;
  }

  /** `shown` is what the cluster has now, which stands until the first look at the disks. */
  attributes(shown: Pairs): Pairs {
    const { pool, ready } = this;
    const { alarm, suspect } = this.audit.episode ?? {};
    return {
      [readyAttribute(pool)]: ready === undefined ? shown[readyAttribute(pool)] : String(Number(ready)),
      [alarmAttribute(pool)]: alarm?.message,
      [strayAttribute(pool)]: alarm && suspect?.local ? suspect.owner.openId : undefined,
      [seenAttribute(pool)]: this.answerer.answer,
    };
  }

  summary(): WatchedPool {
    return { pool: this.pool, resource: this.resources.join(), query: this.watch?.standby.query, ...this.outlook() };
  }

  private outlook(): Outlook {
    // Bad parameters say nothing about this node's disks, and the agent reports them better than a ban would.
    return this.watch?.standby.outlook() ?? { activity: 'unknown', reason: this.problem };
  }

  private reviewReadiness({ importable, reason }: Outlook, nowMs: number): void {
    const { log } = this.context;
    const { recordProblem, local } = this.watch?.standby ?? {};
    if (recordProblem && !this.recordProblem)
      log.warn(`a takeover of ${this.pool} will wait in full: ${recordProblem}`);
    this.recordProblem = recordProblem;

    // A 0 would make Pacemaker stop a pool that runs here. Whether it must is for the pool's monitor to say.
    const { state, failmode } = local ?? {};
    const awaitsVerdict = state === 'unresponsive' || state === 'died' || (state === 'faulted' && failmode === 'wait');
    const ready = awaitsVerdict || !this.watch ? true : importable;
    if (ready) this.readyAtMs = nowMs;
    if (ready === undefined || ready === this.ready || (!ready && nowMs - this.readyAtMs < BLIND_AFTER_MS)) return;
    if (!ready) log.warn(`this node cannot import ${this.pool}: ${reason}`);
    else if (this.ready === false) log.info(`this node can import ${this.pool} again`);
    this.ready = ready;
  }

  private suspect({ activity }: Outlook, nowMs: number): Suspect | undefined {
    const { pool, resources } = this;
    const { local, lastBeat } = this.watch?.standby ?? {};
    if (activity === 'local' && local) {
      const { node, openId = '', seq = 0, intervalMs = 0, resource } = local;
      const owner = { node, cluster: '', openId, seq, intervalMs };
      return { pool, resources, owner, beatAfterMs: nowMs, local: resource ? 'by-pacemaker' : 'by-hand' };
    }
    if (!lastBeat || (activity !== 'active' && activity !== 'quiet')) return undefined;
    return { pool, resources, owner: ownerOf(lastBeat.block), beatAfterMs: lastBeat.afterMs };
  }
}

// All that the controller does for one pool: its watch, an audit of each owner, and the attributes that come of them.
import type { Logger } from 'pino';
import type { Alarm, Readiness, WatchedPool } from '../control/controller-state.ts';
import { waitsForOperator } from '../gate/machine/failmode.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { alarmAttribute, readyAttribute, seenAttribute, strayAttribute } from '../pacemaker/attribute-names.ts';
import type { ClusterView } from '../pacemaker/cluster-view.ts';
import type { Pairs } from '../pacemaker/xml.ts';
import type { ImportNeeds } from '../settings/request.ts';
import { ownerOf } from '../standby/readiness.ts';
import { Standby } from '../standby/standby.ts';
import { Audit, type Episode, type Moment } from './audit.ts';
import { GateWatch } from './gate-watch.ts';
import { HolderKeeper } from './holder-keeper.ts';
import { importedWallMs, type Suspect } from './owner-standing.ts';
import { Answerer } from './visibility-answer.ts';

/** One failed read is no reason for Pacemaker to change its plans. */
const BLIND_AFTER_MS = 2000;

export interface PoolMonitorContext {
  readonly helper: Helper;
  readonly log: Logger;
  readonly onAlarm: (change: 'raised' | 'ended', alarm: Alarm) => void;
}

export class PoolMonitor {
  /** By the open id of each owner that is under suspicion. */
  readonly audits = new Map<string, Audit>();
  resources: readonly string[] = [];
  /** The last intruder that has left: when it did, on the boot clock, and since when it had held the pool. */
  pastIntrusion: { readonly endedAtMs: number; readonly sinceWallMs: number } | undefined;
  /** Absent while the resource's parameters are bad. */
  private watch: { readonly standby: Standby; readonly stop: AbortController } | undefined;
  private problem: string | undefined;
  private readonly gateWatch: GateWatch;
  private readonly answerer: Answerer;
  private readonly keeper: HolderKeeper;
  private ready: boolean | undefined;
  /** Whether Pacemaker had the pool on this node when it was last read. */
  private isActiveHere = false;
  private readyAtMs = -Infinity;
  private recordProblem: string | undefined;

  constructor(
    readonly pool: string,
    private readonly context: PoolMonitorContext,
  ) {
    this.gateWatch = new GateWatch(pool, context.log);
    this.answerer = new Answerer(context.helper, pool);
    this.keeper = new HolderKeeper(pool);
  }

  /** Takes where to look for the disks, or why that is not known. */
  configure(resources: readonly string[], query: ImportNeeds | string): void {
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
    this.keeper.dismiss();
  }

  get isHeldHere(): boolean {
    return this.watch?.standby.isHeldHere ?? false;
  }

  /** A fence that has not worked comes first. */
  get alarms(): Alarm[] {
    const alarms = this.episodes.flatMap(({ alarm, response }) => (alarm ? { ...alarm, response } : []));
    return alarms.sort((one, other) => Number(other.kind === 'fenced') - Number(one.kind === 'fenced'));
  }

  get intrudes(): boolean {
    return this.episodes.some(({ suspect }) => suspect.local);
  }

  private get episodes(): Episode[] {
    return [...this.audits.values()].flatMap(({ episode }) => episode ?? []);
  }

  /** Waits for neither a disk nor the cluster. `view` is absent while Pacemaker cannot be read. */
  review(self: string, view: ClusterView | undefined): void {
    const nowMs = bootClock.nowMs();
    const readiness = this.readiness();
    if (view) this.isActiveHere = this.resources.some((id) => view.resources.get(id)?.activeOn.includes(self));
    this.reviewReadiness(readiness, nowMs);
    void this.gateWatch.review(this.watch?.standby.local?.state);
    this.keeper.review(this.watch?.standby.local?.state === 'exported', nowMs);
    if (view && this.watch) this.answerer.follow(view.nodes, this.watch.standby.query.devices);

    const suspects = new Map(this.suspects(readiness, nowMs).map((suspect) => [suspect.owner.openId, suspect]));
    const moment = { nowMs, wallMs: bootClock.wallMs(), self, view };
    for (const id of new Set([...this.audits.keys(), ...suspects.keys()])) this.audit(id, suspects.get(id), moment);
  }

  /** Notes what is being done about an alarm. */
  respond(response: string, { episode }: Audit): void {
    if (response !== episode?.response) this.context.log.warn(`${this.pool}: ${response}`);
    if (episode) episode.response = response;
  }

  /** `shown` is what the cluster has now, which stands until the first look at the disks. */
  attributes(shown: Pairs): Pairs {
    const { pool, ready } = this;
    const stray = this.episodes.find(({ alarm, suspect }) => alarm && suspect.local);
    return {
      [readyAttribute(pool)]: ready === undefined ? shown[readyAttribute(pool)] : String(Number(ready)),
      [alarmAttribute(pool)]: this.alarms[0]?.message,
      [strayAttribute(pool)]: stray?.suspect.owner.openId,
      [seenAttribute(pool)]: this.answerer.answer,
    };
  }

  summary(): WatchedPool {
    return { pool: this.pool, resource: this.resources.join(), query: this.watch?.standby.query, ...this.readiness() };
  }

  private readiness(): Readiness {
    // Bad parameters say nothing about this node's disks, and the agent reports them better than a ban would.
    return this.watch?.standby.readiness() ?? { activity: 'unknown', reason: this.problem };
  }

  private reviewReadiness({ importable, reason }: Readiness, nowMs: number): void {
    const { log } = this.context;
    const { recordProblem, local } = this.watch?.standby ?? {};
    if (recordProblem && !this.recordProblem)
      log.warn(`a takeover of ${this.pool} will wait in full: ${recordProblem}`);
    this.recordProblem = recordProblem;

    // A 0 would make Pacemaker stop a pool that runs here. Whether it must is for the pool's own agent to say.
    const { state, failmode } = local ?? {};
    const awaitsRecovery =
      state === 'unresponsive' || state === 'died' || (state === 'faulted' && waitsForOperator(failmode));
    const ready = awaitsRecovery || !this.watch ? true : importable;
    if (ready) this.readyAtMs = nowMs;
    if (ready === undefined || ready === this.ready || (!ready && nowMs - this.readyAtMs < BLIND_AFTER_MS)) return;
    // It may be the controller that has lost sight of the holder and the disks, while the pool is well.
    if (!ready && this.isActiveHere && state !== 'faulted') return;
    if (!ready) log.warn(`this node cannot import ${this.pool}: ${reason}`);
    else if (this.ready === false) log.info(`this node can import ${this.pool} again`);
    this.ready = ready;
  }

  private audit(openId: string, suspect: Suspect | undefined, moment: Moment): void {
    const { nowMs, wallMs } = moment;
    const audit = this.audits.get(openId) ?? new Audit();
    const before = audit.episode;
    const alarmBefore = before?.alarm;
    audit.update(suspect, moment);
    const { episode } = audit;
    if (episode) this.audits.set(openId, audit);
    else this.audits.delete(openId);
    if (before && !episode) {
      const { owner, beatAfterMs } = before.suspect;
      this.pastIntrusion = { endedAtMs: nowMs, sinceWallMs: importedWallMs(owner, wallMs - (nowMs - beatAfterMs)) };
      if (alarmBefore) this.context.onAlarm('ended', alarmBefore);
    }
    if (episode?.alarm && episode.alarm !== alarmBefore) this.context.onAlarm('raised', episode.alarm);
  }

  private suspects({ activity }: Readiness, nowMs: number): Suspect[] {
    const { pool, resources } = this;
    const standby = this.watch?.standby;
    const local = activity === 'local' ? standby?.local : undefined;
    const beats = standby?.beats().filter(({ block }) => block.openId !== local?.openId) ?? [];
    const others = beats.map(({ block, afterMs }): Suspect => {
      const fellows = beats.flatMap((other) => (other.block === block ? [] : other.block.node));
      return { pool, resources, owner: ownerOf(block), beatAfterMs: afterMs, fellows };
    });
    if (!local) return others;
    const { node, openId = '', seq = 0, intervalMs = 0, resource } = local;
    const owner = { node, cluster: '', openId, seq, intervalMs };
    return [{ pool, resources, owner, beatAfterMs: nowMs, local: resource ? 'by-pacemaker' : 'by-hand' }, ...others];
  }
}

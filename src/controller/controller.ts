// The controller's daemon. Whatever can hang has a loop of its own: the cluster, the attributes, fencing, the metrics
// file and each pool's watch. The review that connects them waits for nothing.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import {
  type Alarm,
  type ControllerSettings,
  type ControllerState,
  loadSettings,
  saveState,
} from '../control/controller-state.ts';
import { ownRecord } from '../control/holder-record.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { monotonicMs } from '../linux/monotonic-clock.ts';
import { repeat } from '../linux/repeat.ts';
import { MetricsFile } from '../operations/metrics.ts';
import { ClusterFollower, type ClusterView } from '../pacemaker/cluster-view.ts';
import { poolResources } from '../pacemaker/pool-resources.ts';
import type { Pairs } from '../pacemaker/xml.ts';
import { needsOf } from '../settings/request.ts';
import { Enforcer } from './enforcer.ts';
import { PoolMonitor } from './pool-monitor.ts';
import { Publisher } from './publisher.ts';

const REVIEW_MS = 500;
const FOLLOW_MS = 1000;
const METRICS_MS = 5000;
/** After a failure, so that a cluster in trouble is not pestered. */
const RETRY_MS = 2000;
const MAX_VIEW_AGE_MS = 15_000;

export class Controller {
  private readonly process = ownRecord(false);
  private readonly monitors = new Map<string, PoolMonitor>();
  private readonly follower = new ClusterFollower();
  private readonly publisher = new Publisher();
  private readonly metrics = new MetricsFile();
  private readonly enforcer: Enforcer;
  /** What each loop last failed with. */
  private readonly troubles = new Map<string, string>();
  /** The view from which the list of pools was last taken. */
  private followed: ClusterView | undefined;
  private lastEnded: ControllerState['lastEnded'];
  private alarmsRaised = 0;

  constructor(
    private settings: ControllerSettings,
    private readonly helper: Helper,
    private readonly log: Logger,
  ) {
    this.enforcer = new Enforcer(this.follower, log);
  }

  async run(signal: AbortSignal): Promise<void> {
    const loop = (task: string, pauseMs: number, step: () => Promise<void> | void): Promise<void> =>
      repeat(signal, async () => ((await this.attempt(task, step, signal)) ? pauseMs : Math.max(pauseMs, RETRY_MS)));
    this.save();
    await Promise.all([
      loop('read the cluster', FOLLOW_MS, () => this.follow(signal)),
      loop('review the pools', REVIEW_MS, () => this.review()),
      loop('set node attributes', REVIEW_MS / 2, () => this.publish(signal)),
      loop('act on an intruder', REVIEW_MS, () => this.enforce(signal)),
      loop('write the metrics', METRICS_MS, () => this.metrics.update(this.settings.metricsFile)),
    ]);
    this.save();
  }

  /** Logs a trouble when it begins or changes, and when it ends. */
  private async attempt(task: string, step: () => Promise<void> | void, signal: AbortSignal): Promise<boolean> {
    try {
      await step();
      if (this.troubles.delete(task)) this.log.info(`can ${task} again`);
      return true;
    } catch (error) {
      const message = messageOf(error);
      if (!signal.aborted && this.troubles.get(task) !== message) this.log.warn(`cannot ${task}: ${message}`);
      this.troubles.set(task, message);
      return false;
    }
  }

  /** Without Pacemaker, the watches go on with the pools that were last known. */
  private async follow(signal: AbortSignal): Promise<void> {
    const suspicious = [...this.monitors.values()].some(({ audits }) => audits.size > 0);
    const view = await this.follower.refresh(suspicious, signal);
    if (view.configuration === this.followed?.configuration && view.nodes === this.followed.nodes) return;
    const found = await poolResources(view.configuration, this.ownAttributes(view));
    this.followed = view;
    for (const [pool, monitor] of this.monitors) {
      if (found.some((resource) => resource.pool === pool)) continue;
      this.log.info(`${pool} is no longer in the cluster's configuration`);
      monitor.stop();
      this.monitors.delete(pool);
    }
    for (const resource of found) {
      const { pool, request, problem } = resource;
      const same = found.filter((other) => other.pool === pool);
      if (pool === undefined || resource !== same[0]) continue;
      const monitor = this.monitors.get(pool) ?? this.newMonitor(pool);
      const ids = same.map(({ primitive }) => primitive.id);
      monitor.configure(ids, request ? needsOf(request) : problem);
    }
  }

  private newMonitor(pool: string): PoolMonitor {
    const { helper, log } = this;
    const monitor = new PoolMonitor(pool, { helper, log, onAlarm: (change, alarm) => this.note(change, alarm) });
    this.monitors.set(pool, monitor);
    return monitor;
  }

  private note(change: 'raised' | 'ended', alarm: Alarm): void {
    if (change === 'raised') {
      this.alarmsRaised++;
      this.log.error({ alarm }, `ALARM: ${alarm.message}`);
    } else {
      this.lastEnded = { alarm, atMs: monotonicMs() };
      this.log.info(`the alarm about ${alarm.node} on ${alarm.pool} is over`);
    }
  }

  private review(): void {
    this.settings = loadSettings() ?? this.settings;
    for (const monitor of this.monitors.values()) monitor.review(this.settings.node, this.freshView());
    this.save();
  }

  private async publish(signal: AbortSignal): Promise<void> {
    const view = this.freshView();
    // Until the pools are known, the attributes that an earlier daemon has left would all seem out of date.
    if (!view || !this.followed) return;
    const shown = this.ownAttributes(view);
    const wanted = [...this.monitors.values()].flatMap((monitor) => Object.entries(monitor.attributes(shown)));
    await this.publisher.publish(this.settings.node, Object.fromEntries(wanted), shown, signal);
  }

  private async enforce(signal: AbortSignal): Promise<void> {
    const view = this.freshView();
    const { node: self, onIntruder, fenceLimit } = this.settings;
    if (!view || onIntruder !== 'fence') return;
    const monitors = [...this.monitors.values()];
    const [holdsPools, intrudes] = [monitors.some((it) => it.isHeldHere), monitors.some((it) => it.intrudes)];
    await this.enforcer.step(monitors, view, { self, fenceLimit, holdsPools, intrudes }, signal);
  }

  private freshView(): ClusterView | undefined {
    const { view } = this.follower;
    const fresh = view && bootClock.nowMs() - view.readAtMs < MAX_VIEW_AGE_MS;
    return fresh && !this.troubles.has('read the cluster') ? view : undefined;
  }

  private ownAttributes({ nodes }: ClusterView): Pairs {
    const { node } = this.settings;
    return nodes.find(({ name }) => name === node)?.attributes ?? { '#uname': node };
  }

  private save(): void {
    const monitors = [...this.monitors.values()];
    saveState({
      process: this.process,
      clusterProblem: this.troubles.get('read the cluster'),
      clusterName: this.freshView()?.configuration.option('cluster-name')?.trim(),
      pools: monitors.map((monitor) => monitor.summary()),
      alarms: monitors.flatMap((monitor) => monitor.alarms),
      lastEnded: this.lastEnded,
      alarmsRaised: this.alarmsRaised,
      fencesRequested: this.enforcer.fencesRequested,
      attributes: this.publisher.names,
    });
  }
}

// Sets a pool's interval against the time-outs of the storage below it and of the cluster around it.
import type { PathTimeouts, Timeout } from '../../linux/path-timeouts.ts';
import type { ClusterTimeouts } from '../../pacemaker/cluster-timeouts.ts';
import { DEFAULT_INTERVAL_MS, waitMs } from '../../protocol/timing.ts';
import { seconds } from '../../protocol/words.ts';
import { intervalToRideOut, suspendTimeoutToOutlast, wholeSeconds } from '../resource-advice.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';

export interface TimeoutReport {
  readonly pool: string;
  readonly intervalMs: number;
  readonly timeouts: readonly Timeout[];
  /** How long a path failover stalls I/O, and the shortest interval that rides it out. Absent with a single path. */
  readonly pathFailoverMs?: number;
  readonly advisedIntervalMs?: number;
  /** What follows from them, in sentences. */
  readonly advice: readonly string[];
}

export function intervalOf({ request, config }: PoolFacts): number {
  return request.intervalMs ?? (typeof config === 'string' ? DEFAULT_INTERVAL_MS : config.intervalMs);
}

export function reportTimeouts(facts: PoolFacts, paths: PathTimeouts, cluster: ClusterTimeouts): TimeoutReport {
  const { pool } = facts.request;
  const { failoverMs } = paths;
  const intervalMs = intervalOf(facts);
  const advisedIntervalMs = failoverMs === undefined ? undefined : intervalToRideOut(failoverMs);
  const advice = [];
  if (paths.neverFailsOver) {
    advice.push(`A dead link to a disk of ${pool} is never given up, so no interval rides its loss out.`);
  } else if (failoverMs === undefined || advisedIntervalMs === undefined) {
    advice.push(`This node has no second path to a disk of ${pool}, so there is no path failover to ride out.`);
  } else {
    const end = runsOutOfTime(facts, failoverMs)
      ? `suspend_timeout has passed, and then failmode=${facts.request.failmode} applies`
      : 'the other path works, and then resumes by itself';
    const fate = stallEndsService(facts) ?? `it holds its I/O until ${end}`;
    advice.push(
      `A path failover stalls I/O for up to ${seconds(failoverMs)}. An interval of ${seconds(advisedIntervalMs)} rides that out.`,
      `${pool} has ${seconds(intervalMs)}, ${intervalMs >= advisedIntervalMs ? 'which is enough' : `so ${fate}`}.`,
    );
  }
  if (cluster.recoveryMs !== undefined) {
    const freeMs = (cluster.recoveryMs * intervalMs) / waitMs(intervalMs, 0);
    advice.push(
      `The cluster needs at least ${seconds(cluster.recoveryMs)} to give a crashed node up. ` +
        `With the controller, an interval of up to ${seconds(freeMs)} adds no wait to that.`,
    );
  }
  const timeouts = [...paths.timeouts, ...cluster.timeouts];
  return { pool, intervalMs, timeouts, pathFailoverMs: failoverMs, advisedIntervalMs, advice };
}

/** Behind the dm gate a lapsed lease heals, unless something else is set to act on it. */
function stallEndsService({ gate, request }: PoolFacts): string | undefined {
  if (gate === 'fs') return 'the fs gate then shuts its file system down';
  if (gate === 'none') return 'its lease then lapses, with nothing to stop its writes';
  if (request.watchdog) return 'its watchdog can then reset the node';
  return request.onGateFailure === 'panic' ? 'on_gate_failure=panic can then crash the node' : undefined;
}

function runsOutOfTime({ request }: PoolFacts, failoverMs: number): boolean {
  return request.suspendTimeoutMs > 0 && request.suspendTimeoutMs < failoverMs;
}

export function checkTimeouts(facts: PoolFacts, paths: PathTimeouts, cluster: ClusterTimeouts): Finding[] {
  const findings = [...checkFailover(facts, paths), ...checkQueueing(facts, paths), ...checkWatchdog(facts, cluster)];
  return findings.map((finding) => ({ ...finding, pool: facts.request.pool }));
}

function* checkFailover(facts: PoolFacts, { failoverMs, neverFailsOver }: PathTimeouts): Iterable<Finding> {
  if (neverFailsOver) {
    yield {
      check: 'no-path-failover',
      severity: 'warning',
      message: `iSCSI never gives up a dead link to the disks of ${facts.request.pool}, so the other path is never tried.`,
      fix: "Set multipath's fast_io_fail_tmo, or iSCSI's replacement_timeout, to a few seconds.",
    };
  }
  if (failoverMs === undefined) return;
  const { primitive, request } = facts;
  const stall = `A path failover stalls the disks of ${request.pool} for up to ${seconds(failoverMs)}`;
  const advisedMs = intervalToRideOut(failoverMs);
  if (intervalOf(facts) >= advisedMs) return;
  const fate = stallEndsService(facts);
  if (fate) {
    yield {
      check: 'interval-short',
      severity: 'warning',
      message: `${stall}. Its interval of ${seconds(intervalOf(facts))} does not ride that out, and ${fate}.`,
      fix: "Lengthen the interval, or shorten the storage's time-outs. Then run doctor again, for the time-out of start.",
      commands: [`pcs resource update ${primitive.id} heartbeat_interval=${advisedMs}ms`],
    };
  } else if (runsOutOfTime(facts, failoverMs)) {
    yield {
      check: 'suspend-timeout',
      severity: 'warning',
      message: `${stall}, but after ${seconds(request.suspendTimeoutMs)} it counts as lost, and failmode=${request.failmode} applies.`,
      fix: "Let a suspension last longer, or shorten the storage's time-outs.",
      commands: [
        `pcs resource update ${primitive.id} suspend_timeout=${wholeSeconds(suspendTimeoutToOutlast(failoverMs))}`,
      ],
    };
  }
}

function* checkQueueing({ request, config }: PoolFacts, { timeouts }: PathTimeouts): Iterable<Finding> {
  const isEndless = timeouts.some(({ name, ms }) => name === 'multipath-retries' && ms === undefined);
  const isReserved = typeof config !== 'string' && config.reservation !== undefined;
  if (!isEndless || isReserved || request.watchdog || request.onGateFailure === 'panic') return;
  yield {
    check: 'queues-for-ever',
    severity: 'warning',
    message:
      `Multipath queues the I/O of ${request.pool} for ever when no path is left. ` +
      'Writes in that queue land when a path returns, even if another node has the pool by then.',
    fix: 'Turn reservations on, give the pool a watchdog or on_gate_failure=panic, or set no_path_retry to fail.',
  };
}

function* checkWatchdog({ primitive, request }: PoolFacts, { sbdWatchdog }: ClusterTimeouts): Iterable<Finding> {
  // Both names lead to the first watchdog.
  const device = (path?: string): string | undefined => path?.replace(/^\/dev\/watchdog$/, '$&0');
  if (!request.watchdog || device(request.watchdog) !== device(sbdWatchdog)) return;
  yield {
    check: 'watchdog-taken',
    severity: 'error',
    message: `${primitive.id} needs ${request.watchdog}, but sbd has that watchdog, so the pool cannot start.`,
    fix: 'Give the pool another watchdog device, or use on_gate_failure=panic in its place.',
  };
}

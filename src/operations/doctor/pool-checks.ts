// The checks of one pool's resource and layout.
import { parseDuration } from '../../base/values.ts';
import { waitsForOperator } from '../../gate/machine/failmode.ts';
import type { Configuration } from '../../pacemaker/configuration.ts';
import { onFailPolicy } from '../../pacemaker/on-fail.ts';
import { groupName, votersOf } from '../../protocol/quorum.ts';
import { waitMs } from '../../protocol/timing.ts';
import { seconds } from '../../protocol/words.ts';
import { FITTING_ON_FAIL, START_OVERHEAD_MS, startTimeoutMs, wholeSeconds } from '../resource-advice.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';
import { checkReservation } from './reservation-checks.ts';
import { intervalOf } from './timeout-checks.ts';

const PACEMAKER_TIMEOUT = '20s';

export function checkPool(configuration: Configuration, facts: PoolFacts): Finding[] {
  const findings = [checkTimeout, checkOnFail, checkLayout, checkGate, checkReservation].flatMap((check) => [
    ...check(facts, configuration),
  ]);
  return findings.map((finding) => ({ ...finding, pool: facts.request.pool }));
}

function* checkTimeout(facts: PoolFacts, configuration: Configuration): Iterable<Finding> {
  const { primitive } = facts;
  const intervalMs = intervalOf(facts);
  const timeoutMs = timeoutOf(configuration.operationSetting(primitive, 'start', 'timeout') ?? PACEMAKER_TIMEOUT);
  const wait = waitMs(intervalMs, 0);
  if (timeoutMs >= wait + START_OVERHEAD_MS) return;
  yield {
    check: 'start-timeout',
    severity: 'error',
    message:
      `The start of ${primitive.id} times out after ${seconds(timeoutMs)}. ` +
      `After a crash it has to wait ${seconds(wait)}, and then claim the disks.`,
    fix: 'Allow for two waits, in case another node claims at the same time.',
    commands: [`pcs resource update ${primitive.id} op start timeout=${wholeSeconds(startTimeoutMs(intervalMs))}`],
  };
}

/** Pacemaker takes ISO 8601 too, and goes by its default for what it cannot read. */
function timeoutOf(text: string): number {
  const [iso, hours = 0, minutes = 0, secs = 0] = /^PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?$/.exec(text) ?? [];
  if (iso) return 1000 * (3600 * Number(hours) + 60 * Number(minutes) + Number(secs));
  try {
    return parseDuration('timeout', text, 's');
  } catch {
    return timeoutOf(PACEMAKER_TIMEOUT);
  }
}

function* checkOnFail(
  { primitive: { id }, request: { failmode } }: PoolFacts,
  configuration: Configuration,
): Iterable<Finding> {
  const { monitors, asyncmon } = onFailPolicy(configuration, id);
  const fitting = FITTING_ON_FAIL[failmode];
  const odd = monitors.find((policy) => !fitting.includes(policy));
  const wanted = monitors.find((policy) => fitting.includes(policy)) ?? fitting[0];
  const report = `op asyncmon interval=0s on-fail=${wanted}`;
  const both = [`pcs resource update ${id} op monitor interval=10s timeout=20s on-fail=${wanted} ${report}`];
  if (monitors.length === 0) {
    const message = `${id} has no monitor, so Pacemaker does not learn that its holder has died.`;
    yield { check: 'no-monitor', severity: 'error', message, fix: 'Add one.', commands: both };
  } else if (odd !== undefined) {
    const consequence =
      waitsForOperator(failmode) && odd !== 'ignore'
        ? 'Pacemaker would try to stop what has its I/O held, and hang until it fences the node'
        : 'a lost pool would not be recovered';
    const message = `${id} has failmode=${failmode} and on-fail=${odd}: ${consequence}.`;
    yield {
      check: 'on-fail',
      severity: 'error',
      message,
      fix: `Use on-fail=${wanted}, or another failmode.`,
      commands: both,
    };
  } else if (!monitors.includes(asyncmon)) {
    yield {
      check: 'on-fail',
      severity: 'warning',
      message: `${id} has on-fail=${wanted} for monitor and ${asyncmon} for asyncmon, so a fault waits for the next monitor.`,
      fix: 'Give both the same.',
      commands: [`pcs resource update ${id} ${report}`],
    };
  }
}

function* checkLayout({ request: { pool }, config }: PoolFacts): Iterable<Finding> {
  if (typeof config === 'string') {
    const message = `The disks of ${pool} cannot be checked from this node: ${config}`;
    yield {
      check: 'disks-not-found',
      severity: 'warning',
      message,
      fix: 'Check the parameter devices, or run this on another node.',
    };
    return;
  }
  // One side of each mirror may go down with its node. The other sides then have to be a majority.
  const pairs = config.groups.filter((it) => it.kind === 'mirror' && it.members.length === 2 && it.class !== 'cache');
  const voters = votersOf(config.groups);
  const lost = pairs.filter(({ members }) => members.every(({ guid }) => voters.has(guid)));
  if (lost[0] === undefined || 2 * (voters.size - lost.length) > voters.size) return;
  yield {
    check: 'no-witness',
    severity: 'warning',
    message:
      `${groupName(lost[0], config.groups.indexOf(lost[0]))} of ${pool} has two legs, and there is no witness. If a node ` +
      'dies together with one side, the survivor has no majority and needs an operator.' +
      (config.sharing ? ' While a leg is away, no node can join the pool or be evicted from it.' : ''),
    fix: `Add a small disk on other storage, where the pool is imported: mmpctl add ${pool} witness DEVICE.`,
  };
}

function* checkGate({ primitive: { id }, request, gate }: PoolFacts): Iterable<Finding> {
  if (gate === 'dm') return;
  const weakness = {
    none: 'no gate: nothing stops the writes of a node that has lost it',
    fs: 'the fs gate, which stops only ext4 and XFS, and makes an outage of every long stall',
  }[gate];
  yield {
    check: 'weak-gate',
    severity: gate === 'none' || waitsForOperator(request.failmode) ? 'error' : 'warning',
    message: `${request.pool} has ${weakness}.`,
    fix: `Load device-mapper on every node (modprobe -a dm_mod dm_flakey), and set gate=dm on ${id}. That restarts the pool.`,
  };
}

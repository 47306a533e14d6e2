// The checks of fence_mmp, and of whether an eviction from a pool could be proved.
import { messageOf } from '../../base/errors.ts';
import type { Helper } from '../../linux/helper.ts';
import type { Configuration, Primitive } from '../../pacemaker/configuration.ts';
import { simulateStarts } from '../../pacemaker/scheduler.ts';
import type { Pairs } from '../../pacemaker/xml.ts';
import { FENCE_PARAMETERS } from '../../settings/fence-parameters.ts';
import { readParameters } from '../../settings/parameters.ts';
import { leadsToDisks } from '../lifecycle/target.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';

const AGENT = 'stonith:fence_mmp';
/** With any of these, the node that is evicted need not be the one that Pacemaker means. */
const RENAMING = ['plug', 'port', 'nodename', 'pcmk_host_map'];

export interface Evictor {
  readonly primitive: Primitive;
  readonly pools: readonly string[];
  readonly devices?: readonly string[];
  /** What is wrong with its parameters. */
  readonly problem?: string;
}

/** The cluster's fence_mmp devices. `attributes` are this node's. */
export async function evictorsIn(configuration: Configuration, attributes: Pairs): Promise<Evictor[]> {
  const starts = await simulateStarts(configuration, { attributes });
  const read = (primitive: Primitive): Evictor => {
    const values = starts.get(primitive.id) ?? {};
    const renaming = RENAMING.find((name) => values[name]);
    const problem = renaming && `it has ${renaming}, but has to go by the cluster's own node names`;
    try {
      const { pool: pools, devices } = readParameters(FENCE_PARAMETERS, values);
      return { primitive, pools, devices, problem };
    } catch (error) {
      return { primitive, pools: [], problem: messageOf(error) };
    }
  };
  return configuration.primitives.filter(({ agent }) => agent === AGENT).map(read);
}

export function* checkEvictors(configuration: Configuration, evictors: readonly Evictor[]): Iterable<Finding> {
  for (const { primitive, problem } of evictors) {
    const { id } = primitive;
    if (problem !== undefined) {
      const fix = `Correct it with pcs stonith update ${id} NAME=VALUE.`;
      yield { check: 'bad-parameters', severity: 'error', message: `Fence device ${id} cannot work: ${problem}`, fix };
    }
    if (configuration.meta(primitive).provides === 'unfencing') continue;
    yield {
      check: 'no-unfencing',
      severity: 'error',
      message: `${id} lacks provides=unfencing, so a fenced node stays evicted when it comes back.`,
      fix: 'Add it.',
      commands: [`crm_resource --resource ${id} --meta --set-parameter provides --parameter-value unfencing`],
    };
  }
  if (evictors.length === 0 || configuration.option('cluster-name')) return;
  yield {
    check: 'no-cluster-name',
    severity: 'error',
    message: 'The cluster has no name, so fence_mmp takes the owners of a shared pool for imports by hand, and fails.',
    fix: 'Set cluster_name in corosync.conf, and restart the cluster.',
  };
}

export function checkEviction(facts: PoolFacts, evictors: readonly Evictor[]): Finding[] {
  const { pool } = facts.request;
  const evictor = evictors.find(({ pools }) => pools.includes(pool))?.primitive.id;
  const findings = [...checkProof(facts, evictor)];
  // Pacemaker is content with the first device that succeeds.
  for (const { primitive, pools, problem } of evictors) {
    if (problem !== undefined || pools.includes(pool)) continue;
    findings.push({
      check: 'pool-not-fenced',
      severity: 'error',
      message: `${primitive.id} does not name ${pool}, so a node that it has fenced may still write to that pool.`,
      fix: `Add it to the parameters pool and devices of ${primitive.id}. One device has to name all pools.`,
    });
  }
  return findings.map((finding) => ({ ...finding, pool }));
}

/** An eviction from a copy or a namesake succeeds, and stops nobody. */
export async function checkEvictorsDisks(
  helper: Helper,
  { request: { pool }, config, memberPaths }: PoolFacts,
  evictors: readonly Evictor[],
): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const { primitive, pools, devices } of evictors) {
    if (typeof config === 'string' || !pools.includes(pool) || !devices) continue;
    if (await leadsToDisks(helper, { pool, devices }, config.guid, memberPaths).catch(() => false)) continue;
    findings.push({
      check: 'pool-not-fenced',
      severity: 'error',
      pool,
      message: `The parameter devices of ${primitive.id} does not lead to the disks of ${pool} that its resource uses.`,
      fix: `Correct it with pcs stonith update ${primitive.id} devices=PATHS.`,
    });
  }
  return findings;
}

function* checkProof({ primitive, request, config }: PoolFacts, evictor: string | undefined): Iterable<Finding> {
  if (typeof config === 'string' || config.reservation || !(config.sharing || evictor)) return;
  const { pool, watchdog } = request;
  const failing = evictor ? `${evictor} cannot fence` : 'mmpctl evict fails for';
  const severity = evictor ? 'error' : 'warning';
  if (!watchdog) {
    yield {
      check: 'no-eviction-proof',
      severity,
      message: `${pool} has neither reservations nor a watchdog, so ${failing} a node that crashes or hangs with it.`,
      fix: `Run mmpctl set reservation=on ${pool} if the disks allow it, or set watchdog=true on ${primitive.id}.`,
    };
  } else if (config.lastUnclean && !config.lastUnclean.isGuarded) {
    yield {
      check: 'no-eviction-proof',
      severity,
      message: `An owner without a watchdog has left ${pool} without an export, so ${failing} any node.`,
      fix: `If all such nodes have been off since, run mmpctl set last_unclean=none ${pool} where it is imported.`,
    };
  }
}

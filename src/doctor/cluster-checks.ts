// The checks of the cluster as a whole: its fencing, its controllers, and what they report.
import { alarmAttribute, readyAttribute } from '../controller/attribute-names.ts';
import type { ClusterView } from '../controller/cluster-view.ts';
import { CONTROLLER_AGENT_NAME, type PoolResource } from '../controller/pool-resources.ts';
import { mayRunOn } from '../pacemaker/constraints.ts';
import { isTrue } from '../pacemaker/rules.ts';
import type { Finding } from './finding.ts';

export function checkCluster(view: ClusterView, pools: readonly PoolResource[]): Finding[] {
  return [
    ...checkFencing(view),
    ...checkController(view, pools),
    ...pools.flatMap((it) => [...checkResource(view, it)]),
  ];
}

function* checkFencing({ configuration, nodes, fences, fencingOff }: ClusterView): Iterable<Finding> {
  const hasDevice = configuration.primitives.some(({ agent }) => agent.startsWith('stonith:'));
  const hasWatchdog =
    isTrue(configuration.option('have-watchdog')) &&
    parseInt(configuration.option('stonith-watchdog-timeout') ?? '0') !== 0;
  if (!hasDevice && !hasWatchdog) {
    yield {
      check: 'no-fence-device',
      severity: 'error',
      message: 'The cluster has no fence device, so nothing can stop a node that hangs with the disks.',
      fix: 'Create one for each node with pcs stonith create. pcs stonith list shows the agents.',
    };
  }
  if (fencingOff || !configuration.fencingEnabled) {
    yield {
      check: 'fencing-off',
      severity: 'error',
      message: 'Fencing is switched off. Heartbeats refuse a second owner, but nothing removes the first.',
      fix: 'Switch it on.',
      commands: ['pcs property set stonith-enabled=true'],
    };
  }
  const untested = nodes
    .filter(({ attributes }) => attributes['#kind'] === 'cluster')
    .map(({ name }) => name)
    .filter((name) => !fences.some(({ target, status, byHand }) => target === name && status === 'success' && !byHand));
  if ((hasDevice || hasWatchdog) && untested.length > 0) {
    yield {
      check: 'fencing-untested',
      severity: 'warning',
      message: `No fence of ${untested.join(', ')} is on record. Pacemaker forgets its record when all nodes stop.`,
      fix: 'At a quiet time, fence one node after the other with pcs stonith fence NODE, and see that it goes down.',
    };
  }
}

function* checkController({ configuration }: ClusterView, pools: readonly PoolResource[]): Iterable<Finding> {
  if (pools.length === 0) return;
  const controllers = configuration.primitives.filter(({ agent }) => agent === CONTROLLER_AGENT_NAME);
  if (controllers.some(({ parents }) => parents.some(({ tag }) => tag === 'clone'))) return;
  const [lone] = controllers;
  yield {
    check: 'no-controller',
    severity: 'warning',
    message: 'No controller runs as a clone, so a takeover waits in full and fencing is not audited.',
    fix: 'Run one on every node.',
    commands: [
      lone ? `pcs resource clone ${lone.id}` : `pcs resource create mmp-controller ${CONTROLLER_AGENT_NAME} clone`,
    ],
  };
}

function* checkResource(
  { configuration, nodes }: ClusterView,
  { primitive, pool, problem }: PoolResource,
): Iterable<Finding> {
  if (problem !== undefined) {
    yield {
      check: 'bad-parameters',
      severity: 'error',
      pool,
      message: `Resource ${primitive.id} cannot start: ${problem}`,
      fix: `Correct it with pcs resource update ${primitive.id} NAME=VALUE.`,
    };
  }
  if (pool === undefined) return;
  for (const alarm of new Set(nodes.flatMap(({ attributes }) => attributes[alarmAttribute(pool)] ?? []))) {
    const fix = 'Stop the intruder first. Then repair the fencing, or find out who imported the pool.';
    yield { check: 'alarm', severity: 'error', pool, message: alarm, fix };
  }
  for (const { name, attributes } of nodes) {
    if (attributes[readyAttribute(pool)] !== '0') continue;
    if (!mayRunOn(configuration, primitive, { ...attributes, [readyAttribute(pool)]: '1' })) continue;
    yield {
      check: 'node-not-ready',
      severity: 'error',
      pool,
      message: `${name} could not import ${pool}.`,
      fix: `Restore its paths to the disks. On ${name}, mmpctl watch ${pool} says what is missing.`,
    };
  }
}

// The checks of the cluster as a whole: its fencing, its controllers, and what they report.
import { alarmAttribute, readyAttribute } from '../../pacemaker/attribute-names.ts';
import { type ClusterView, fullMembers, isFencingOff } from '../../pacemaker/cluster-view.ts';
import { mayRunOn } from '../../pacemaker/constraints.ts';
import type { PoolResource } from '../../pacemaker/pool-resources.ts';
import { isTrue } from '../../pacemaker/xml.ts';
import { checkControllers } from './controller-checks.ts';
import type { Finding } from './finding.ts';

export async function checkCluster(view: ClusterView, pools: readonly PoolResource[]): Promise<Finding[]> {
  const findings = [...checkFencing(view), ...(await checkControllers(view, pools))];
  for (const pool of pools) for await (const finding of checkResource(view, pool)) findings.push(finding);
  return findings;
}

function* checkFencing(view: ClusterView): Iterable<Finding> {
  const { configuration, fences } = view;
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
  if (isFencingOff(view)) {
    yield {
      check: 'fencing-off',
      severity: 'error',
      message: 'Fencing is switched off. Heartbeats refuse a second owner, but nothing removes the first.',
      fix: 'Switch it on.',
      commands: ['pcs property set stonith-enabled=true'],
    };
  }
  const untested = fullMembers(view)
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

async function* checkResource(view: ClusterView, { primitive, pool, problem }: PoolResource): AsyncIterable<Finding> {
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
  for (const alarm of new Set(view.nodes.flatMap(({ attributes }) => attributes[alarmAttribute(pool)] ?? []))) {
    const fix = 'Stop the intruder first. Then repair the fencing, or find out who imported the pool.';
    yield { check: 'alarm', severity: 'error', pool, message: alarm, fix };
  }
  for (const { name, attributes } of view.nodes) {
    if (attributes[readyAttribute(pool)] !== '0') continue;
    if (!(await mayRunOn(view.configuration, primitive.id, attributes, pool))) continue;
    yield {
      check: 'node-not-ready',
      severity: 'error',
      pool,
      message: `${name} could not import ${pool}.`,
      fix: `Restore its paths to the disks. On ${name}, mmpctl watch ${pool} says what is missing.`,
    };
  }
}

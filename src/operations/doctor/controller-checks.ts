// The checks of the controller: it should run on every node, and no node or pool should pay for its failures.
import { readyAttribute } from '../../pacemaker/attribute-names.ts';
import type { ClusterView } from '../../pacemaker/cluster-view.ts';
import type { Configuration, Primitive } from '../../pacemaker/configuration.ts';
import { isColocatedWith, isOrderedAfter, mayRunOn, mayRunWith } from '../../pacemaker/constraints.ts';
import { CONTROLLER_AGENT_NAME, type PoolResource } from '../../pacemaker/pool-resources.ts';
import type { Finding } from './finding.ts';

const OPERATIONS = [
  { name: 'start', unset: 'restart', harmful: /^(fence|standby)$/, advice: 'timeout=30s on-fail=restart' },
  { name: 'stop', unset: 'fence', harmful: /^(?!ignore$|block$)/, advice: 'timeout=60s on-fail=ignore' },
  {
    name: 'monitor',
    unset: 'restart',
    harmful: /^(fence|standby)$/,
    advice: 'interval=10s timeout=20s on-fail=restart',
  },
];

export async function checkControllers(view: ClusterView, pools: readonly PoolResource[]): Promise<Finding[]> {
  const controllers = view.configuration.primitives.filter(({ agent }) => agent === CONTROLLER_AGENT_NAME);
  const findings = controllers.flatMap((controller) => checkOnFail(view.configuration, controller));
  if (pools.length > 0 && !controllers.some(({ clone }) => clone)) findings.push(noClone(controllers[0]));
  for (const { primitive, pool } of pools) {
    const tie = pool && (await tieOf(view, primitive.id, pool, controllers));
    if (!tie) continue;
    findings.push({
      check: 'needs-controller',
      severity: 'warning',
      pool,
      message: `${primitive.id} ${tie}, so it stops when the controller fails.`,
      fix: `Remove that tie. The only one that is safe is a ban where ${readyAttribute(pool)} eq 0.`,
    });
  }
  return findings;
}

function noClone(lone: Primitive | undefined): Finding {
  const create = `pcs resource create mmp-controller ${CONTROLLER_AGENT_NAME} op stop timeout=60s on-fail=ignore clone`;
  return {
    check: 'no-controller',
    severity: 'warning',
    message: 'No controller runs as a clone, so a takeover waits in full and fencing is not audited.',
    fix: 'Run one on every node.',
    commands: [lone ? `pcs resource clone ${lone.id}` : create],
  };
}

function checkOnFail(configuration: Configuration, controller: Primitive): Finding[] {
  const risky = OPERATIONS.filter(({ name, unset, harmful }) =>
    harmful.test(configuration.operationSetting(controller, name, 'on-fail')?.toLowerCase() ?? unset),
  );
  if (risky.length === 0) return [];
  return [
    {
      check: 'controller-on-fail',
      severity: 'warning',
      message: `A failed ${risky.map(({ name }) => name).join(' or ')} of ${controller.id} can cost the node, although no pool needs it.`,
      fix: 'Set on-fail so that only the controller is affected.',
      commands: [`pcs resource update ${controller.id} ${risky.map((op) => `op ${op.name} ${op.advice}`).join(' ')}`],
    },
  ];
}

/** How the resource depends on a controller, if it does. */
async function tieOf(
  view: ClusterView,
  id: string,
  pool: string,
  controllers: Primitive[],
): Promise<string | undefined> {
  const { configuration, nodes } = view;
  for (const controller of controllers) {
    if (await isOrderedAfter(configuration, id, controller.id)) return `is ordered after ${controller.id}`;
    if (await isColocatedWith(configuration, id, controller.id)) return `is colocated with ${controller.id}`;
  }
  for (const { attributes } of nodes) {
    if (await mayRunWith(configuration, id, { ...attributes, [readyAttribute(pool)]: undefined })) continue;
    if (await mayRunOn(configuration, id, attributes, pool)) return `may run only where ${readyAttribute(pool)} is set`;
  }
  return undefined;
}

// What the cluster has already, as far as a new pool's resources have to fit in with it.
import { refusal } from '../../base/errors.ts';
import type { Configuration, Primitive } from '../../pacemaker/configuration.ts';
import { POOL_AGENT_NAME } from '../../pacemaker/pool-resources.ts';
import type { Change } from '../../pacemaker/setup/setup.ts';
import { descendants, isTrue, scoreOf, select } from '../../pacemaker/xml.ts';
import type { User } from './users.ts';

/** The id that constraints have to name. */
export function outerId({ id, group, clone }: Primitive): string {
  return clone ?? group ?? id;
}

export function nodesOf({ root }: Configuration): string[] {
  return select(root, 'nodes', 'node').flatMap(({ attributes: { uname, type } }) =>
    uname && type !== 'remote' ? uname : [],
  );
}

/** The other pools that these resources must run with, and that are on one node at a time. */
export function poolsWith(cluster: Configuration, dependents: ReadonlySet<string>): string[] {
  const needed = select(cluster.root, 'constraints', 'rsc_colocation')
    .filter(({ attributes: { rsc = '', score } }) => dependents.has(rsc) && scoreOf(score) >= scoreOf('INFINITY'))
    .map(({ attributes }) => attributes['with-rsc']);
  const pools = cluster.primitives.filter(
    (it) => it.agent === POOL_AGENT_NAME && !it.clone && needed.some((id) => id === it.id || id === outerId(it)),
  );
  return [...new Set(pools.map(outerId))];
}

/** Tied to the pool, its other instances would stop for good. */
export function refuseLargerClone(cluster: Configuration, { clone }: Primitive, pool: string, owners: number): void {
  const instances = clone ? Number(cluster.cloneMeta(clone)['clone-max'] ?? nodesOf(cluster).length) : 1;
  if (instances <= owners) return;
  throw refusal(
    `${clone} runs on up to ${instances} nodes, and ${pool} has room for ${owners}. ` +
      `If the data is made for several writers, run mmpctl set owners=${instances} ${pool} first.`,
  );
}

/** Why a resource that should run on every node does not. A script that has stopped half-way leaves it so. */
export function whyNotEverywhere(cluster: Configuration, primitive: Primitive): string | undefined {
  if (!primitive.clone) return `is no clone. Run pcs resource clone ${primitive.id}`;
  const isManaged = isTrue(cluster.inheritedMeta(primitive)['is-managed'], true);
  return isManaged ? undefined : `is unmanaged. Run pcs resource manage ${primitive.id}`;
}

/** None is needed if the resource is stopped and names the gate. */
export function changeOf(cluster: Configuration, user: User, primitive: Primitive): Change[] {
  const now = cluster.parameters(primitive);
  const parameters = Object.fromEntries(Object.entries(user.reroute(now)).filter(([key, value]) => now[key] !== value));
  const isDisabled = cluster.inheritedMeta(primitive)['target-role']?.toLowerCase() === 'stopped';
  return isDisabled && Object.keys(parameters).length === 0 ? [] : [{ id: primitive.id, parameters, isDisabled }];
}

/** crmsh and cibadmin would overwrite whatever has the same id. A pool's name need not be a valid id. */
export function idMaker(cluster: Configuration): (wanted: string) => string {
  const taken = new Set(descendants(cluster.root).flatMap(({ attributes: { id, uname } }) => [id, uname]));
  return (wanted) => {
    const stem = wanted.replaceAll(':', '-').replace(/^\d/, 'pool-$&');
    let id = stem;
    for (let number = 2; taken.has(id); number++) id = `${stem}-${number}`;
    taken.add(id);
    return id;
  };
}

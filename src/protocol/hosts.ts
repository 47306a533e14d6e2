// The lists of the nodes that may import a pool, and that may not. They only ever refuse: no name shortens a wait.
import { MmpError } from '../base/errors.ts';
import type { Eviction, PoolConfig } from './config.ts';

/** Case does not count, and a name without a domain stands for that name in any. */
export function isListedHost({ hosts }: Pick<PoolConfig, 'hosts'>, node: string): boolean {
  const name = node.toLowerCase();
  return !hosts || hosts.some((host) => [name, name.split('.')[0]].includes(host.toLowerCase()));
}

/** As above, but either name may lack its domain. To miss a node here would be to take it for evicted. */
export function isSameNode(one: string, other: string): boolean {
  return isListedHost({ hosts: [one] }, other) || isListedHost({ hosts: [other] }, one);
}

export function evictionOf({ evicted }: Pick<PoolConfig, 'evicted'>, node: string): Eviction | undefined {
  return evicted?.find((eviction) => isSameNode(eviction.node, node));
}

export function refuseEvicted(config: PoolConfig, node: string): void {
  const eviction = evictionOf(config, node);
  if (!eviction) return;
  const remedy = `To let it in again, run mmpctl readmit ${config.name} ${node}`;
  throw new MmpError('permission', `${eviction.by} has evicted ${node}. ${remedy}`);
}

/** For whatever would end the reservations. */
export function refuseWhileEvicted({ name, evicted, reservation }: PoolConfig): void {
  const [first] = (reservation && evicted) ?? [];
  if (!first) return;
  const remedy = `Once it is off or has exported the pool, run mmpctl readmit ${name} ${first.node}`;
  throw new MmpError('failed', `the reservation is what keeps the evicted node ${first.node} from writing. ${remedy}`);
}

export function refuseUnlistedHost(config: PoolConfig, node: string): void {
  if (isListedHost(config, node)) return;
  const remedy = `mmpctl set hosts=${[...(config.hosts ?? []), node].join()} ${config.name}`;
  throw new MmpError('permission', `${node} is not among the hosts of the pool. To allow it, run ${remedy}`);
}

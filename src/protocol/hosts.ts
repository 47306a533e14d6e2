// The list of the nodes that may import a pool. It only ever refuses: a name on it shortens no wait and skips no check.
import { MmpError } from '../base/errors.ts';
import type { PoolConfig } from './config.ts';

/** Case does not count, and a name without a domain stands for that name in any. */
export function isListedHost({ hosts }: Pick<PoolConfig, 'hosts'>, node: string): boolean {
  const name = node.toLowerCase();
  return !hosts || hosts.some((host) => [name, name.split('.')[0]].includes(host.toLowerCase()));
}

export function refuseUnlistedHost(config: PoolConfig, node: string): void {
  if (isListedHost(config, node)) return;
  const remedy = `mmpctl set hosts=${[...(config.hosts ?? []), node].join()} ${config.name}`;
  throw new MmpError('permission', `${node} is not among the hosts of the pool. To allow it, run ${remedy}`);
}

// A pool that was imported by hand, or by `crm_resource --force-start`, becomes the resource's without a gap.
import type { PoolStatus } from '../../control/messages.ts';
import { isSameNode } from '../../protocol/hosts.ts';
import { DEFAULT_GATE } from '../../settings/pool-parameters.ts';
import type { ImportRequest } from '../../settings/request.ts';

type Wanted = Partial<Pick<ImportRequest, 'gate' | 'watchdog' | 'guid'>>;

/** Why a held pool is not what the resource asks for, in a way that only a new import can change. */
export function obstacleToAdoption(
  held: PoolStatus,
  { gate = DEFAULT_GATE, watchdog, guid }: Wanted,
): string | undefined {
  const differs = (has: string, wanted: string): string =>
    `${held.pool} was imported here with ${has}, but the resource has ${wanted}. Export it and start the resource.`;
  if (guid !== undefined && held.guid !== guid) return differs(`GUID ${held.guid}`, 'another');
  const kind = held.gate?.kind ?? 'none';
  // More protection than was asked for is no obstacle.
  const suffices = gate === 'none' || kind === 'dm' || (kind === 'fs' && gate !== 'dm');
  if (!suffices) return differs(`gate ${kind}`, `gate=${gate}`);
  if (watchdog !== undefined && held.gate?.watchdog === undefined) return differs('no watchdog', 'one');
  return undefined;
}

/** Why the cluster's other nodes could not join a shared pool that is held, or could not evict this one from it. */
export function obstacleToSharing({ pool, sharing }: PoolStatus, node: string | undefined): string | undefined {
  const imported = (how: string): string => `${pool} was imported here ${how}. Export it and start the resource.`;
  if (sharing?.exclusive) return imported('with --exclusive');
  const own = sharing?.occupants.find(({ place }) => place === sharing.place);
  if (own?.cluster === '') return imported("without the cluster's name");
  return own && node && !isSameNode(own.node, node) ? imported(`under the name ${own.node}`) : undefined;
}

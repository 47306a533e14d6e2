// The pools in a cluster's configuration, with the settings that a start on this node would use.
import { messageOf } from '../base/errors.ts';
import { importRequestOf } from '../settings/import-request.ts';
import { parsePoolParameters, poolNameOf, wantsReadOnly } from '../settings/pool-parameters.ts';
import type { ImportRequest } from '../settings/request.ts';
import type { ClusterView } from './cluster-view.ts';
import type { Configuration, Primitive } from './configuration.ts';
import { simulateStarts } from './scheduler.ts';
import type { Pairs } from './xml.ts';

export const POOL_AGENT_NAME = 'ocf:mmp:pool';
export const CONTROLLER_AGENT_NAME = 'ocf:mmp:controller';

export type PoolResource = { readonly primitive: Primitive } & (
  | { readonly pool: string; readonly request: ImportRequest; readonly problem?: undefined }
  | { readonly pool: string | undefined; readonly request?: undefined; readonly problem: string }
);

/**
 * `attributes` are this node's, for parameters that rules make depend on the node. A resource that only reads is left
 * out: a node that runs it has no right to beat.
 */
export async function poolResources(configuration: Configuration, attributes: Pairs): Promise<PoolResource[]> {
  const starts = await simulateStarts(configuration, { attributes });
  const read = async (primitive: Primitive): Promise<PoolResource> => {
    const values = starts.get(primitive.id) ?? {};
    try {
      const request = await importRequestOf(parsePoolParameters(values));
      return { primitive, pool: request.pool, request };
    } catch (error) {
      return { primitive, pool: poolNameOf(values), problem: messageOf(error) };
    }
  };
  const isWriter = ({ agent, id }: Primitive): boolean =>
    agent === POOL_AGENT_NAME && !wantsReadOnly(starts.get(id) ?? {});
  return Promise.all(configuration.primitives.filter(isWriter).map(read));
}

/** The nodes on which Pacemaker has a controller. */
export function controlledNodes(view: ClusterView): string[] {
  return nodesRunning(CONTROLLER_AGENT_NAME, view);
}

export function nodesRunning(agentName: string, { configuration, resources }: ClusterView): string[] {
  return configuration.primitives
    .filter(({ agent }) => agent === agentName)
    .flatMap(({ id }) => resources.get(id)?.activeOn ?? []);
}

// The pools in a cluster's configuration, with the settings that a start on this node would use.
import { parsePoolParameters, poolNameOf } from '../agent/pool/parameters.ts';
import { importRequestOf } from '../agent/pool/request.ts';
import { messageOf } from '../errors.ts';
import type { ImportRequest } from '../holder/messages.ts';
import type { Configuration, Primitive } from '../pacemaker/configuration.ts';
import type { Pairs } from '../pacemaker/rules.ts';

export const POOL_AGENT_NAME = 'ocf:mmp:pool';
export const CONTROLLER_AGENT_NAME = 'ocf:mmp:controller';

export type PoolResource = { readonly primitive: Primitive } & (
  | { readonly pool: string; readonly request: ImportRequest; readonly problem?: undefined }
  | { readonly pool: string | undefined; readonly request?: undefined; readonly problem: string }
);

/** `attributes` are this node's, for parameters that rules make depend on the node. */
export function poolResources(configuration: Configuration, attributes: Pairs): Promise<PoolResource[]> {
  const read = async (primitive: Primitive): Promise<PoolResource> => {
    const values = configuration.parameters(primitive, attributes);
    try {
      const request = await importRequestOf(parsePoolParameters(values));
      return { primitive, pool: request.pool, request };
    } catch (error) {
      return { primitive, pool: poolNameOf(values), problem: messageOf(error) };
    }
  };
  return Promise.all(configuration.primitives.filter(({ agent }) => agent === POOL_AGENT_NAME).map(read));
}

type Placements = ReadonlyMap<string, { readonly activeOn: readonly string[] }>;

/** The nodes on which Pacemaker has a controller. */
export function controlledNodes(configuration: Configuration, resources: Placements): string[] {
  return nodesRunning(CONTROLLER_AGENT_NAME, configuration, resources);
}

export function nodesRunning(agentName: string, configuration: Configuration, resources: Placements): string[] {
  return configuration.primitives
    .filter(({ agent }) => agent === agentName)
    .flatMap(({ id }) => resources.get(id)?.activeOn ?? []);
}

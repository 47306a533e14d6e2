import { invalid } from '../../base/values.ts';
import { parseMetricsFile } from '../../operations/metrics.ts';
import { type Given, oneOf, type ParameterTable, readParameters, type Values } from '../../settings/parameters.ts';
import type { AgentDescription } from '../description.ts';

export const DEFAULT_ON_INTRUDER = 'alarm';
export const DEFAULT_FENCE_LIMIT = 3;
const MAX_FENCE_LIMIT = 10;

export const CONTROLLER_PARAMETERS = {
  on_intruder: {
    summary: 'What to do about a node that has a pool and should not',
    description:
      'An intruder is a node that still writes heartbeats after it was fenced, or that has a pool which Pacemaker ' +
      'did not start there. With `alarm`, the controller reports it. With `fence`, it also has the intruder fenced, ' +
      'provided that the intruder is a node of this cluster and that this node has quorum. It then lets the pool ' +
      'start on the nodes where it was refused.',
    default: DEFAULT_ON_INTRUDER,
    reloadable: true,
    ...oneOf(['alarm', 'fence'] as const),
  },
  fence_limit: {
    summary: 'How many times one node may be fenced as an intruder',
    description:
      `It may be from 1 to ${MAX_FENCE_LIMIT}. The count is shared by all controllers and outlasts reboots. It goes ` +
      'back to zero once the node has been back in the cluster for ten minutes without an alarm.',
    default: String(DEFAULT_FENCE_LIMIT),
    reloadable: true,
    parse: parseFenceLimit,
  },
  metrics_file: {
    summary: 'File for Prometheus metrics',
    description:
      "An absolute path that ends in `.prom`, in the folder of the node exporter's textfile collector. It is " +
      'rewritten every five seconds, and removed when the controller stops.',
    reloadable: true,
    parse: parseMetricsFile,
  },
} as const satisfies ParameterTable;

export type ControllerParameters = Given<typeof CONTROLLER_PARAMETERS>;

export const CONTROLLER_AGENT: AgentDescription = {
  name: 'controller',
  summary: 'Standby watch and fencing audit for ocf:mmp:pool',
  description:
    "Makes failovers faster, and reports fencing that has not worked. It finds the pools in the cluster's " +
    'configuration and reads their heartbeats, so that the wait after a crash runs while the cluster is still ' +
    'fencing. It raises an alarm when a fenced node goes on writing, and sets the node attribute `mmp-ready-POOL` to ' +
    'say whether this node could start the pool. Run it as a clone. It never writes to a disk, and pools are just ' +
    'as safe without it.',
  parameters: CONTROLLER_PARAMETERS,
  actions: [
    { name: 'start', timeout: '30s', summary: 'Starts the daemon.' },
    { name: 'stop', timeout: '60s', summary: 'Ends the daemon, and removes its node attributes and metrics.' },
    {
      name: 'monitor',
      timeout: '20s',
      interval: '10s',
      depth: '0',
      summary: 'Checks the daemon, and answers "degraded" during an alarm.',
    },
    { name: 'reload-agent', timeout: '20s', summary: 'Applies the parameters.' },
    { name: 'validate-all', timeout: '20s', summary: 'Checks the parameters.' },
    { name: 'meta-data', timeout: '5s', summary: 'Prints this description as XML.' },
  ],
};

export function parseControllerParameters(values: Values): ControllerParameters {
  return readParameters(CONTROLLER_PARAMETERS, values);
}

function parseFenceLimit(name: string, text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_FENCE_LIMIT) return Number(text);
  throw invalid(name, `a whole number from 1 to ${MAX_FENCE_LIMIT}`, text);
}

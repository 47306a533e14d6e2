// The options of fence_mmp. Its parser, flags, metadata and manual page are made from this table.
import { MmpError } from '../base/errors.ts';
import { invalid, parseDuration, parsePoolName } from '../base/values.ts';
import { isSameNode } from '../protocol/hosts.ts';
import { parseNode } from './hosts.ts';
import { type Given, oneOf, type Parameter } from './parameters.ts';
import { POOL_PARAMETERS } from './pool-parameters.ts';

export interface FenceParameter extends Parameter {
  readonly short?: string;
  /** The newer name of the same option. */
  readonly replacedBy?: string;
}

export const FENCE_ACTIONS = {
  on: 'Readmits the node to every pool. If it is not evicted, nothing is written.',
  off: 'Evicts the node from every pool, and succeeds only if it provably cannot write to any of them.',
  reboot: 'The same as `off`. The node is not restarted, and stays evicted.',
  status: 'Exits with 2 if the node is evicted from every pool, and otherwise with 0. Only `off` gives a proof.',
  monitor: 'Succeeds if a quorum of every pool can be read.',
  metadata: 'Prints this description as XML.',
  'validate-all': 'Checks the options, and looks at no disk.',
} as const;

export type FenceAction = keyof typeof FENCE_ACTIONS;

export const DEFAULT_ACTION = 'off';

export const FENCE_PARAMETERS = {
  action: {
    summary: 'What to do',
    description: 'Pacemaker sets it for each call, so leave it out of the configuration.',
    short: 'o',
    default: DEFAULT_ACTION,
    ...oneOf(Object.keys(FENCE_ACTIONS) as FenceAction[]),
  },
  pool: {
    summary: 'Names of the pools',
    description:
      'One name, or several with commas or blanks between them. Name every pool that the cluster writes to. Their ' +
      'order does not matter.',
    required: true,
    parse: parsePools,
  },
  devices: {
    summary: 'Where to look for their disks',
    description:
      'As for `ocf:mmp:pool`, but for all the pools together. Without it, each pool needs `devices` in `mmp.yaml`.',
    short: 'd',
    parse: POOL_PARAMETERS.devices.parse,
  },
  plug: {
    summary: 'The node to act on, as the cluster names it',
    description: 'Pacemaker sets it for each call, so leave it out of the configuration, and use no `pcmk_host_map`.',
    short: 'n',
    parse: parseNode,
  },
  port: {
    summary: 'The older name of plug',
    description: 'It means the same.',
    replacedBy: 'plug',
    parse: parseNode,
  },
  nodename: {
    summary: 'The same as plug',
    description: 'Pacemaker sets this too. If the two name different nodes, the action fails.',
    parse: parseNode,
  },
  delay: {
    summary: 'How long to wait before an eviction',
    description: 'A bare number is in seconds. Under Pacemaker, `pcmk_delay_base` can do this for one node alone.',
    default: '0',
    parse: (name, text) => parseDuration(name, text, 's'),
  },
} as const satisfies Record<string, FenceParameter>;

export type FenceParameters = Given<typeof FENCE_PARAMETERS>;

/** An eviction under any other name than the cluster's would succeed, and stop nobody. */
export function namedNode({ plug, port, nodename }: FenceParameters): string | undefined {
  const [node, ...others] = [plug, port, nodename].filter((name) => name !== undefined);
  const other = node && others.find((name) => !isSameNode(name, node));
  if (!other) return node;
  const advice = 'Take plug, port, nodename and pcmk_host_map out of the configuration.';
  throw new MmpError('usage', `the options name two nodes, ${node} and ${other}. ${advice}`);
}

/** Sorted, and by no locale, so that every node begins with the same pool. */
function parsePools(name: string, text: string): readonly string[] {
  const pools = text.split(/[\s,]+/).filter(Boolean);
  if (pools.length === 0) throw invalid(name, 'a list of pool names', text);
  return [...new Set(pools.map(parsePoolName))].sort();
}

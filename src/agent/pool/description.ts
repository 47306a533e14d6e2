import { POOL_PARAMETERS } from '../../settings/pool-parameters.ts';
import type { AgentDescription } from '../description.ts';

export const POOL_AGENT: AgentDescription = {
  name: 'pool',
  summary: 'Multi-modifier protection for shared disks',
  description:
    'Holds a pool of shared disks on one node at a time, by writing heartbeats to the disks themselves. A start is ' +
    'refused while another node writes heartbeats, whatever the cluster or its fencing believes, and a node that ' +
    'loses the pool stops writing. Order this resource before whatever uses the disks, and colocate the two. Fencing ' +
    'is still needed. A pool that may have several owners runs as an anonymous clone, whose `clone-max` must be no ' +
    "higher than the pool's property `owners`.",
  parameters: POOL_PARAMETERS,
  actions: [
    {
      name: 'start',
      timeout: '60s',
      summary: 'Imports the pool. After a crash it first waits until the former owner must have stopped writing.',
    },
    {
      name: 'stop',
      timeout: '60s',
      summary: 'Exports the pool. If the data is still in use, it fails and the heartbeats go on.',
    },
    {
      name: 'monitor',
      timeout: '20s',
      interval: '10s',
      depth: '0',
      summary:
        'Asks the process that writes the heartbeats how the pool is. With `OCF_CHECK_LEVEL=10` that reads the disks first.',
    },
    // pcs accepts only the operations that are listed here.
    {
      name: 'asyncmon',
      timeout: '20s',
      summary:
        'It is never run. Pacemaker applies its `on-fail` to a fault that the pool reports between two monitors.',
    },
    { name: 'reload-agent', timeout: '60s', summary: 'Applies the parameters whose change needs no restart.' },
    {
      name: 'validate-all',
      timeout: '20s',
      summary: 'Checks the parameters. With `OCF_CHECK_LEVEL=10` it also checks that this node could import the pool.',
    },
    { name: 'meta-data', timeout: '5s', summary: 'Prints this description as XML.' },
  ],
};

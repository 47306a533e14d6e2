import { POOL_PARAMETERS } from '../../settings/pool-parameters.ts';
import type { AgentDescription } from '../description.ts';

export const POOL_AGENT: AgentDescription = {
  name: 'pool',
  summary: 'Multi-modifier protection for shared disks',
  description:
    'Holds a pool of shared disks on one node at a time, by heartbeats on the disks themselves. Start is refused ' +
    'while another node beats, whatever the cluster or its fencing believes, and a node that loses the pool stops ' +
    'writing. Order it before, and colocate it with, whatever uses the disks. Fencing is still needed. A ' +
    'pool that may have several owners runs as an anonymous clone, with `clone-max` no higher than its `owners`.',
  parameters: POOL_PARAMETERS,
  actions: [
    { name: 'start', timeout: '60s', summary: 'Imports the pool. After a crash it first waits out the former owner.' },
    { name: 'stop', timeout: '60s', summary: 'Exports the pool. Fails, and keeps beating, while the data is in use.' },
    {
      name: 'monitor',
      timeout: '20s',
      interval: '10s',
      depth: '0',
      summary: 'Asks the holder. With `OCF_CHECK_LEVEL=10` the holder reads the disks first.',
    },
    // pcs accepts only the operations that are listed here.
    {
      name: 'asyncmon',
      timeout: '20s',
      summary: 'Never run. Its `on-fail` applies to a fault that is reported at once.',
    },
    { name: 'reload-agent', timeout: '60s', summary: 'Applies the live parameters.' },
    {
      name: 'validate-all',
      timeout: '20s',
      summary: 'Checks the parameters, and with `OCF_CHECK_LEVEL=10` this node.',
    },
    { name: 'meta-data', timeout: '5s', summary: 'Prints this description as XML.' },
  ],
};

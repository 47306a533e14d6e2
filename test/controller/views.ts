// Views of a cluster, for the rules that the cluster tests cannot reach one by one.
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { primitive } from '../support/cluster.ts';
import { hasTool } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';

export const pairs = (tag, values) =>
  `<${tag}>${Object.entries(values)
    .map(([name, value]) => `<nvpair name="${name}" value="${value}"/>`)
    .join('')}</${tag}>`;

export function configurationOf({ options = {}, nodes = '', resources = '', constraints = '', rest = '' }) {
  return new Configuration(
    `<configuration>
    <crm_config>${pairs('cluster_property_set', { 'cluster-name': 'prod', ...options })}</crm_config>
    <nodes>${nodes}</nodes><resources>${resources}</resources><constraints>${constraints}</constraints>${rest}
    </configuration>`,
    'pacemaker-3.0',
  );
}

/** For what is asked of Pacemaker's scheduler. That needs no cluster, and no root. */
export const schedulerNeeds = { crm_simulate: hasTool('crm_simulate') };
export const schedulerTest = testIf(schedulerNeeds);

/** `nodes` gives what differs from an online node. Each online node has a controller. */
export function viewOf({ nodes = { n1: { online: false }, n2: {} }, activeOn = [], managed = true, ...rest } = {}) {
  const states = Object.entries(nodes).map(([name, node]) => ({
    name,
    online: true,
    ...node,
    attributes: { '#uname': name, '#kind': 'cluster', ...node.attributes },
  }));
  const online = states.filter((node) => node.online).map(({ name }) => name);
  return {
    quorate: true,
    readAtMs: Infinity,
    fences: [],
    nodes: states,
    configuration: configurationOf({ resources: primitive('controller', 'ocf:mmp:controller') }),
    resources: new Map([
      ['tank', { activeOn, managed }],
      ['controller', { activeOn: online }],
    ]),
    ...rest,
  };
}

export const suspectOf = (owner = {}, rest = {}) => ({
  pool: 'tank',
  resources: ['tank'],
  owner: { node: 'n1', cluster: 'prod', openId: 'aa', seq: 100, intervalMs: 1000, ...owner },
  beatAfterMs: 0,
  ...rest,
});

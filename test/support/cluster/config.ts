// The files that a test cluster starts from.
import { XMLBuilder } from 'fast-xml-parser';

export const CLUSTER_NAME = 'testbed';

export const addressOf = (name: string) => `10.77.0.${name.slice(1)}`;

export function corosyncConf(names: string[], quick: boolean) {
  const section = (title, lines) => `${title} {\n${lines.join('\n')}\n}`;
  const nodes = names.map((name, index) =>
    section('node', [`name: ${name}`, `nodeid: ${index + 1}`, `ring0_addr: ${addressOf(name)}`]),
  );
  const timings = quick ? ['token: 1500', 'token_coefficient: 0'] : [];
  return `${[
    section('totem', ['version: 2', `cluster_name: ${CLUSTER_NAME}`, ...timings]),
    // A container may not raise the socket buffer limits that knet asks for.
    section('system', ['allow_knet_handle_fallback: yes', 'move_to_root_cgroup: no']),
    section('quorum', ['provider: corosync_votequorum', `two_node: ${Number(names.length === 2)}`, 'wait_for_all: 1']),
    section('logging', ['to_stderr: yes', 'to_syslog: no', 'timestamp: hires']),
    section('nodelist', nodes),
  ].join('\n')}\n`;
}

export function firstCib(names: string[], properties: Record<string, string>) {
  const fence = primitive('fence', 'stonith:fence_test', { params: { pcmk_host_list: names.join(' ') } });
  const options = xml({ cluster_property_set: pairs('cib-bootstrap-options', properties) });
  return `<cib validate-with="pacemaker-3.0" admin_epoch="0" epoch="1" num_updates="0"><configuration>
<crm_config>${options}</crm_config><nodes/><resources>${fence}</resources><constraints/>
</configuration><status/></cib>\n`;
}

type Values = Record<string, string | number>;

/** A resource as CIB XML: `primitive('tank', 'ocf:mmp:pool', { params, ops: [{ name: 'monitor', interval: '5s' }] })`. */
export function primitive(id: string, agent: string, parts: { params?: Values; meta?: Values; ops?: Values[] } = {}) {
  const { params = {}, meta = {}, ops = [] } = parts;
  const [standard, ...rest] = agent.split(':');
  const op = ops.map((values, index) => ({ $: { id: `${id}-op-${index}`, interval: '0s', ...values } }));
  return xml({
    primitive: {
      $: { id, class: standard, type: rest.pop(), ...(rest.length > 0 && { provider: rest[0] }) },
      instance_attributes: pairs(`${id}-params`, params),
      meta_attributes: pairs(`${id}-meta`, meta),
      operations: { op },
    },
  });
}

function pairs(id: string, values: Values) {
  return {
    $: { id },
    nvpair: Object.entries(values).map(([name, value]) => ({ $: { id: `${id}-${name}`, name, value } })),
  };
}

function xml(tree): string {
  const options = { ignoreAttributes: false, attributesGroupName: '$', attributeNamePrefix: '' };
  return new XMLBuilder({ ...options, suppressBooleanAttributes: false, suppressEmptyNode: true }).build(tree);
}

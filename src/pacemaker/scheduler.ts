// Asks Pacemaker's scheduler what it would start on one empty node, so that it alone evaluates rules, sets and tags.
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { runTool } from '../linux/run-tool.ts';
import type { Configuration } from './configuration.ts';
import { descendants, type Element, element, type Pairs, parseXml, rewrite, select, toXml } from './xml.ts';

export interface Scenario {
  /** The node's, with `#uname`. */
  readonly attributes: Pairs;
  /** The cluster's own constraints and options do not apply, only these. */
  readonly constraints?: readonly Element[];
  readonly options?: Pairs;
  readonly groupMeta?: Pairs;
}

/** The primitives that start, each with the parameters that its agent is given. */
type Starts = ReadonlyMap<string, Pairs>;

const MAX_ANSWERS = 32;
const answers = new Map<string, Starts>();

/** The scheduler runs again only if the resources, or an attribute that one of the rules reads, have changed. */
export async function simulateStarts(configuration: Configuration, scenario: Scenario): Promise<Starts> {
  const cib = cibOf(configuration, scenario);
  const starts = answers.get(cib) ?? (await simulate(cib));
  if (answers.size > MAX_ANSWERS) answers.clear();
  answers.set(cib, starts);
  return starts;
}

async function simulate(input: string): Promise<Starts> {
  const folder = await mkdtemp(`${tmpdir()}/mmp-`);
  try {
    await runTool('crm_simulate', ['--xml-pipe', '--run', '--quiet', `--save-graph=${folder}/graph`], { input });
    const graph = parseXml(await readFile(`${folder}/graph`, 'utf8'), 'transition_graph');
    const actions = select(graph, 'synapse', 'action_set', 'rsc_op');
    return new Map(actions.filter(({ attributes }) => attributes.operation === 'start').map(startOf));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function startOf(action: Element): [string, Pairs] {
  const parameters = Object.entries(select(action, 'attributes')[0]?.attributes ?? {})
    .filter(([name]) => !/^(CRM_meta_|crm_feature_set$)/.test(name))
    .map(([name, value = '']) => [name, decodeURIComponent(value)] as const);
  return [select(action, 'primitive')[0]?.attributes.id?.replace(/:\d+$/, '') ?? '', Object.fromEntries(parameters)];
}

function cibOf(configuration: Configuration, { attributes, constraints, options, groupMeta = {} }: Scenario): string {
  const own = configuration.root.children.filter(({ tag }) => tag === 'resources' || tag === 'tags');
  const sections = [...rewrite(own, (it) => startable(it, groupMeta)), element('constraints', {}, constraints)];
  const read = sections.flatMap(descendants).map((it) => it.attributes.attribute);
  const relevant = Object.fromEntries(
    Object.entries(attributes).filter(([name, value]) => value !== undefined && read.includes(name)),
  );
  const properties = { ...options, 'cluster-name': configuration.option('cluster-name'), 'stonith-enabled': 'false' };
  const node = { id: 'node', uname: attributes['#uname'] ?? 'node' };
  const online = { ...node, in_ccm: 'true', crmd: 'online', join: 'member', expected: 'member' };
  const transient = element('transient_attributes', {}, [pairSet('instance_attributes', relevant)]);
  return `<cib validate-with="${configuration.schema}" admin_epoch="0" epoch="1" num_updates="0" have-quorum="1">
    <configuration><crm_config>${toXml([pairSet('cluster_property_set', properties)], 'options')}</crm_config>
    <nodes>${toXml([element('node', node)], 'nodes')}</nodes>${toXml(sections, 'sections')}</configuration>
    <status>${toXml([element('node_state', online, [transient])], 'status')}</status></cib>`;
}

/** Takes away whatever would keep a resource from starting, or would add a remote node. */
function startable({ tag, attributes, children }: Element, groupMeta: Pairs): Element | [] {
  if (tag === 'group') return element(tag, attributes, [pairSet('meta_attributes', groupMeta), ...children]);
  if (attributes.type === 'remote') return element(tag, { ...attributes, type: 'Dummy' }, children);
  if (/^(target-role|is-managed|maintenance|requires|remote-node)$/.test(attributes.name ?? '')) return [];
  // Pacemaker 2.1.5 would hand a line break back as a backslash and a letter.
  const value = tag === 'nvpair' ? attributes.value?.replace(/[%\t\n\r]/g, encodeURIComponent) : attributes.value;
  return element(tag, { ...attributes, value }, children);
}

function pairSet(tag: string, pairs: Pairs): Element {
  const nvpairs = Object.entries(pairs).map(([name, value]) => element('nvpair', { name, value }));
  return element(tag, { score: 'INFINITY' }, nvpairs);
}

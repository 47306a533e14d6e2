// The cluster's configuration: its options, and its resources with their templates and defaults worked in.
import { MmpError } from '../base/errors.ts';
import { runTool, type ToolOptions } from '../linux/run-tool.ts';
import { descendants, type Element, element, isTrue, type Pairs, parseXml, scoreOf, select } from './xml.ts';

export interface Primitive {
  readonly id: string;
  /** Such as `ocf:mmp:pool`. */
  readonly agent: string;
  /** The ids of the clone and of the group that it is in. */
  readonly clone?: string;
  readonly group?: string;
  /** The element itself, and then its template. */
  readonly definitions: readonly Element[];
}

export async function readConfiguration(options?: ToolOptions, schema?: string): Promise<Configuration> {
  const { stdout } = await runTool('cibadmin', ['--query', '--scope', 'configuration'], options);
  return new Configuration(stdout, schema);
}

export class Configuration {
  /** With every `id-ref` replaced by what it refers to. */
  readonly root: Element;
  readonly primitives: readonly Primitive[];

  /** `schema` is the CIB's `validate-with`, by which the scheduler knows what old syntax to convert. */
  constructor(
    xml: string,
    readonly schema = 'none',
  ) {
    this.root = withoutReferences(parseXml(xml, 'configuration'));
    this.primitives = primitivesOf(this.root);
  }

  primitive(id: string): Primitive {
    const primitive = this.primitives.find((it) => it.id === id);
    if (!primitive) throw new MmpError('failed', `the cluster has no resource ${id}`);
    return primitive;
  }

  /** A cluster option. Pacemaker 3 calls the `stonith-` options `fencing-`. */
  option(name: string): string | undefined {
    const sets = select(this.root, 'crm_config', 'cluster_property_set');
    const first = sets.filter(({ attributes }) => attributes.id === 'cib-bootstrap-options');
    const options = { ...pairsOf(sets), ...pairsOf(first) };
    return options[name.replace(/^stonith-/, 'fencing-')] ?? options[name];
  }

  /** Those that are stored in the configuration, and so outlast a reboot. */
  permanentAttributes(node: string): Pairs {
    const [own] = select(this.root, 'nodes', 'node').filter(({ attributes }) => attributes.uname === node);
    return pairsOf(select(own, 'instance_attributes'));
  }

  /** Those that hold on every node. `simulateStarts` also has those that a rule sets. */
  parameters({ definitions }: Primitive): Pairs {
    return pairsOf(definitions.flatMap((it) => select(it, 'instance_attributes')));
  }

  /** A resource's meta attributes, with those of its template. */
  meta({ definitions }: Primitive): Pairs {
    return pairsOf(definitions.flatMap((it) => select(it, 'meta_attributes')));
  }

  /** The same with what it has from its group, its clone and the resource defaults. */
  inheritedMeta(primitive: Primitive): Pairs {
    const parents = [primitive.group, primitive.clone].flatMap((id) =>
      descendants(this.root).filter(({ tag, attributes }) => /^(group|clone)$/.test(tag) && attributes.id === id),
    );
    const sources = [...primitive.definitions, ...parents, ...select(this.root, 'rsc_defaults')];
    return sources.reduce<Pairs>((own, it) => ({ ...pairsOf(select(it, 'meta_attributes')), ...own }), {});
  }

  /** A clone's own meta attributes, with the resource defaults worked in. */
  cloneMeta(id: string): Pairs {
    const [clone] = select(this.root, 'resources', 'clone').filter(({ attributes }) => attributes.id === id);
    return {
      ...pairsOf(select(this.root, 'rsc_defaults', 'meta_attributes')),
      ...pairsOf(select(clone, 'meta_attributes')),
    };
  }

  /** The settings of each enabled operation of this name, with the operation defaults worked in. */
  operations({ definitions }: Primitive, name: string): Pairs[] {
    const own = definitions
      .map((it) => select(it, 'operations', 'op').filter(({ attributes }) => attributes.name === name))
      .find((ops) => ops.length > 0);
    return (own ?? [])
      .filter(({ attributes }) => isTrue(attributes.enabled, true))
      .map((op) => ({ ...this.operationDefaults, ...pairsOf(select(op, 'meta_attributes')), ...op.attributes }));
  }

  /** Such as the `timeout` of `start`, which has a default also where no such operation is configured. */
  operationSetting(primitive: Primitive, operation: string, name: string): string | undefined {
    return (this.operations(primitive, operation)[0] ?? this.operationDefaults)[name];
  }

  private get operationDefaults(): Pairs {
    return pairsOf(select(this.root, 'op_defaults', 'meta_attributes'));
  }
}

function primitivesOf(root: Element): Primitive[] {
  const all = select(root, 'resources').flatMap(descendants);
  const primitives = all.filter(({ tag }) => tag === 'primitive');
  return primitives.map((own) => {
    const templates = all.filter((it) => it.tag === 'template' && it.attributes.id === own.attributes.template);
    const { class: standard, provider, type } = (templates[0] ?? own).attributes;
    const agent = [standard, provider, type].filter(Boolean).join(':');
    const [clone, group] = ['clone', 'group'].map(
      (tag) => all.find((it) => it.tag === tag && descendants(it).includes(own))?.attributes.id,
    );
    return { id: own.attributes.id ?? '', agent, clone, group, definitions: [own, ...templates] };
  });
}

/** Merges sets such as `meta_attributes`. The highest score wins, and then the first. Sets with a rule do not count. */
function pairsOf(sets: readonly Element[]): Pairs {
  const entries = sets
    .filter((set) => select(set, 'rule').length === 0)
    .sort((a, b) => scoreOf(b.attributes.score) - scoreOf(a.attributes.score))
    .flatMap((set) => select(set, 'nvpair'))
    .map(({ attributes: { name = '', value } }) => [name, value] as const);
  return Object.fromEntries(entries.reverse());
}

function withoutReferences(root: Element): Element {
  const byId = new Map(descendants(root).map((it) => [`${it.tag} ${it.attributes.id}`, it]));
  const resolve = ({ tag, attributes: { 'id-ref': id, ...own }, children }: Element): Element => {
    const target = id === undefined ? undefined : byId.get(`${tag} ${id}`);
    return element(tag, { ...target?.attributes, ...own }, (target?.children ?? children).map(resolve));
  };
  return resolve(root);
}

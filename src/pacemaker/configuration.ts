// The cluster's configuration: its options, and its resources with their templates, groups and clones worked in.
import { isTrue, type Pairs, pairsOf, type RuleContext } from './rules.ts';
import { runTool, type ToolOptions } from './run.ts';
import { descendants, type Element, parseXml, select } from './xml.ts';

export interface Primitive {
  readonly id: string;
  /** Such as `ocf:mmp:pool`. */
  readonly agent: string;
  /** The group and the clone that it is in, innermost first. */
  readonly parents: readonly Element[];
  /** The element itself, and then its template. */
  readonly definitions: readonly Element[];
}

export async function readConfiguration(options?: ToolOptions): Promise<Configuration> {
  return new Configuration((await runTool('cibadmin', ['--query', '--scope', 'configuration'], options)).stdout);
}

export class Configuration {
  readonly root: Element;
  readonly primitives: readonly Primitive[];
  private readonly byId: ReadonlyMap<string, Element>;

  constructor(readonly xml: string) {
    this.root = parseXml(xml, 'configuration');
    this.byId = new Map(descendants(this.root).map((it) => [`${it.tag} ${it.attributes.id}`, it]));
    this.primitives = select(this.root, 'resources').flatMap((resources) => this.primitivesIn(resources, []));
  }

  /** A cluster option. Pacemaker 3 calls the `stonith-` options `fencing-`. */
  option(name: string): string | undefined {
    const sets = select(this.root, 'crm_config', 'cluster_property_set');
    const first = sets.filter(({ attributes }) => attributes.id === 'cib-bootstrap-options');
    const options = { ...pairsOf(sets, this.context()), ...pairsOf(first, this.context()) };
    return options[name.replace(/^stonith-/, 'fencing-')] ?? options[name];
  }

  get fencingEnabled(): boolean {
    return isTrue(this.option('stonith-enabled'), true);
  }

  /** Those that are stored in the configuration, and so outlast a reboot. */
  permanentAttributes(node: string): Pairs {
    const [element] = select(this.root, 'nodes', 'node').filter(({ attributes }) => attributes.uname === node);
    return pairsOf(select(element, 'instance_attributes'), this.context());
  }

  /** What the agent is given on a node with these attributes. */
  parameters({ definitions, parents }: Primitive, attributes: Pairs = {}): Pairs {
    const levels = [...definitions, ...parents].map((it) =>
      pairsOf(select(it, 'instance_attributes'), this.context(attributes)),
    );
    return Object.assign({}, ...levels.reverse()) as Pairs;
  }

  /** A setting of an operation, such as the `timeout` of `start`, or else the operation defaults' value. */
  operationSetting({ definitions }: Primitive, operation: string, name: string): string | undefined {
    const op = definitions
      .flatMap((definition) => select(definition, 'operations').map(this.resolve))
      .flatMap((operations) => select(operations, 'op'))
      .find(({ attributes }) => attributes.name === operation && isTrue(attributes.enabled, true));
    const meta = (parent: Element | undefined): string | undefined =>
      pairsOf(select(parent, 'meta_attributes'), this.context())[name];
    return op?.attributes[name] ?? meta(op) ?? meta(select(this.root, 'op_defaults')[0]);
  }

  context(attributes: Pairs = {}): RuleContext {
    return { attributes, resolve: this.resolve };
  }

  private readonly resolve = (element: Element): Element => {
    const target = element.attributes['id-ref'];
    return (target !== undefined && this.byId.get(`${element.tag} ${target}`)) || element;
  };

  private primitivesIn(container: Element, parents: readonly Element[]): Primitive[] {
    return container.children.flatMap((child) => {
      if (['group', 'clone', 'master', 'bundle'].includes(child.tag)) {
        return this.primitivesIn(child, [child, ...parents]);
      }
      if (child.tag !== 'primitive') return [];
      const template = child.attributes.template && this.byId.get(`template ${child.attributes.template}`);
      const { class: standard, provider, type } = (template || child).attributes;
      const agent = [standard, provider, type].filter(Boolean).join(':');
      return { id: child.attributes.id ?? '', agent, parents, definitions: template ? [child, template] : [child] };
    });
  }
}

// What Pacemaker is configured to do when one of a resource's operations fails.
import { XMLParser } from 'fast-xml-parser';
import { MmpError } from '../errors.ts';

export interface OnFailPolicy {
  /** One for each enabled monitor. */
  readonly monitors: readonly string[];
  /** What a failure reported from outside leads to. */
  readonly asyncmon: string;
}

/** The few parts of the configuration that matter here. Every child element is a list. */
interface Element {
  readonly $?: Readonly<Record<string, string | undefined>>;
  readonly [child: string]: unknown;
}

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  attributesGroupName: '$',
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

/** Follows templates and operation defaults. Defaults that depend on a rule are not evaluated. */
export function onFailPolicy(configurationXml: string, id: string): OnFailPolicy {
  const root = parser.parse(configurationXml) as Element;
  const primitive = descendants(root, 'primitive').find(({ $ }) => $?.id === id);
  if (primitive === undefined) throw new MmpError('failed', `the cluster has no resource ${id}`);
  const template = descendants(root, 'template').filter(({ $ }) => $?.id === primitive.$?.template);
  const fallback = descendants(root, 'op_defaults').map(onFailOf)[0] ?? 'restart';

  const policiesOf = (name: string): string[] => {
    const [own = [], inherited = []] = [primitive, ...template].map((resource) =>
      descendants(resource, 'op').filter(({ $ }) => $?.name === name),
    );
    return (own.length > 0 ? own : inherited)
      .filter(({ $ }) => !/^(false|no|n|off|0)$/i.test($?.enabled ?? ''))
      .map((op) => onFailOf(op) ?? fallback);
  };
  return { monitors: policiesOf('monitor'), asyncmon: policiesOf('asyncmon')[0] ?? fallback };
}

function onFailOf(element: Element): string | undefined {
  const pair = descendants(element, 'meta_attributes')
    .filter((set) => set.rule === undefined)
    .flatMap((set) => descendants(set, 'nvpair'))
    .find(({ $ }) => $?.name === 'on-fail');
  return (element.$?.['on-fail'] ?? pair?.$?.value)?.toLowerCase();
}

function descendants(element: Element, name: string): Element[] {
  return Object.entries(element).flatMap(([tag, children]) => {
    if (!Array.isArray(children)) return [];
    const elements = children.filter((child): child is Element => typeof child === 'object');
    return tag === name ? elements : elements.flatMap((child) => descendants(child, name));
  });
}

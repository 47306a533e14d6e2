// The XML of the cluster tools, as a tree that keeps the order of its elements: in a group, order has meaning.
import { XMLParser } from 'fast-xml-parser';
import { MmpError } from '../base/errors.ts';

export type Pairs = Readonly<Record<string, string | undefined>>;

export interface Element {
  readonly tag: string;
  readonly attributes: Pairs;
  readonly children: readonly Element[];
}

export const INFINITY = 1_000_000;

const ATTRIBUTES = ':@';
/** Nothing refers to these by their id, and one that stood for an `id-ref` would repeat it. */
const ANONYMOUS = /^(nvpair|op|operations|rule|utilization|date_spec|duration|rsc_.*|.*(expression|_attributes|_set))$/;

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  preserveOrder: true,
  ignoreDeclaration: true,
  // For character references such as &#10;.
  htmlEntities: true,
  // These are most of a large cluster's output, and nothing here needs them.
  stopNodes: ['*.lrm', '*.node_history'],
});

/** Throws unless the text is a whole document with this root. */
export function parseXml(text: string, rootTag: string): Element {
  const whole = text.trimEnd().endsWith(`</${rootTag}>`) || /^<[^<]*\/>$/.test(text.trim());
  const root = whole ? elementsOf(parser.parse(text)).find(({ tag }) => tag === rootTag) : undefined;
  if (!root) throw new MmpError('failed', `Pacemaker's answer is no complete <${rootTag}> document`);
  return root;
}

/** The elements at the end of a path of tags. */
export function select(parent: Element | undefined, ...path: string[]): Element[] {
  return path.reduce(
    (level, tag) => level.flatMap(({ children }) => children.filter((child) => child.tag === tag)),
    parent ? [parent] : [],
  );
}

export function descendants(parent: Element): Element[] {
  return parent.children.flatMap((child) => [child, ...descendants(child)]);
}

export function element(tag: string, attributes: Pairs = {}, children: readonly Element[] = []): Element {
  return { tag, attributes, children };
}

/** Replaces every element of these trees, from the leaves up. */
export function rewrite(elements: readonly Element[], change: (element: Element) => Element | Element[]): Element[] {
  return elements.flatMap((it) => change({ ...it, children: rewrite(it.children, change) }));
}

/** Anonymous elements get ids that start with `place`. */
export function toXml(elements: readonly Element[], place: string): string {
  const texts = elements.map(({ tag, attributes, children }, at) => {
    const pairs = Object.entries(ANONYMOUS.test(tag) ? { ...attributes, id: `${place}.${at}` } : attributes);
    const written = pairs.map(([name, value]) => (value === undefined ? '' : ` ${name}="${escapeXml(value)}"`));
    return `<${tag}${written.join('')}>${toXml(children, `${place}.${at}`)}</${tag}>`;
  });
  return texts.join('');
}

export function escapeXml(text: string): string {
  return text.replace(/[<>&"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

export function scoreOf(text: string | undefined): number {
  const [, sign] = /^([+-]?)inf(inity)?$/i.exec(text ?? '') ?? [];
  return sign === undefined ? Number(text) || 0 : Number(`${sign}${INFINITY}`);
}

export function isTrue(text: string | undefined, fallback = false): boolean {
  return text === undefined ? fallback : /^(true|yes|y|on|1)$/i.test(text);
}

function elementsOf(nodes: unknown): Element[] {
  return (nodes as Record<string, unknown>[]).flatMap((node) => {
    const tag = Object.keys(node).find((key) => key !== ATTRIBUTES) ?? '';
    if (!Array.isArray(node[tag])) return [];
    return { tag, attributes: (node[ATTRIBUTES] ?? {}) as Pairs, children: elementsOf(node[tag]) };
  });
}

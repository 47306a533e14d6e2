// The XML of the cluster tools, as a tree that keeps the order of its elements: in a group, order has meaning.
import { XMLParser } from 'fast-xml-parser';
import { MmpError } from '../errors.ts';

export interface Element {
  readonly tag: string;
  readonly attributes: Readonly<Record<string, string | undefined>>;
  readonly children: readonly Element[];
}

const ATTRIBUTES = ':@';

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

function elementsOf(nodes: unknown): Element[] {
  return (nodes as Record<string, unknown>[]).flatMap((node) => {
    const tag = Object.keys(node).find((key) => key !== ATTRIBUTES) ?? '';
    if (!Array.isArray(node[tag])) return [];
    return { tag, attributes: (node[ATTRIBUTES] ?? {}) as Element['attributes'], children: elementsOf(node[tag]) };
  });
}

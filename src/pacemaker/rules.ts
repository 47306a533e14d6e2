// Pacemaker's rules, as far as they are about node attributes, and the name-value sets that they switch.
import { type Element, select } from './xml.ts';

export type Pairs = Readonly<Record<string, string | undefined>>;

export interface RuleContext {
  /** The node's attributes, with `#uname`. */
  readonly attributes: Pairs;
  /** Follows an `id-ref`. */
  readonly resolve: (element: Element) => Element;
}

export const INFINITY = 1_000_000;

export function scoreOf(text: string | undefined): number {
  const [, sign] = /^([+-]?)inf(inity)?$/i.exec(text ?? '') ?? [];
  return sign === undefined ? Number(text) || 0 : Number(`${sign}${INFINITY}`);
}

export function isTrue(text: string | undefined, fallback = false): boolean {
  return text === undefined ? fallback : /^(true|yes|y|on|1)$/i.test(text);
}

/** Merges sets such as `instance_attributes`. The highest score wins, and then the first. */
export function pairsOf(sets: readonly Element[], context: RuleContext): Pairs {
  const entries = sets
    .map(context.resolve)
    .filter((set) => select(set, 'rule').every((rule) => holds(rule, context) === true))
    .sort((a, b) => scoreOf(b.attributes.score) - scoreOf(a.attributes.score))
    .flatMap((set) => select(set, 'nvpair'))
    .map((pair) => ({ ...context.resolve(pair).attributes, ...pair.attributes }))
    .map(({ name = '', value }) => [name, value] as const);
  return Object.fromEntries(entries.reverse());
}

/** Undefined where it depends on more than the node's attributes, such as the date. */
export function holds(element: Element, context: RuleContext): boolean | undefined {
  const { tag, attributes, children } = context.resolve(element);
  if (tag === 'expression') return compare(attributes, context.attributes);
  if (tag !== 'rule') return undefined;
  const results = children.map((child) => holds(child, context));
  const deciding = attributes['boolean-op'] === 'or';
  if (results.includes(deciding)) return deciding;
  return results.includes(undefined) ? undefined : !deciding;
}

function compare(expression: Pairs, attributes: Pairs): boolean | undefined {
  const { attribute = '', operation = '', value = '', type } = expression;
  const actual = Object.hasOwn(attributes, attribute) ? attributes[attribute] : undefined;
  if (operation === 'defined' || operation === 'not_defined')
    return (actual !== undefined) === (operation === 'defined');
  if ((expression['value-source'] ?? 'literal') !== 'literal' || type === 'version') return undefined;
  if (actual === undefined) return operation === 'ne';
  const numeric = type ? type !== 'string' : !['eq', 'ne'].includes(operation);
  const [a, b] = numeric ? [Number(actual), Number(value)] : [actual.toLowerCase(), value.toLowerCase()];
  return { eq: a === b, ne: a !== b, lt: a < b, lte: a <= b, gt: a > b, gte: a >= b }[operation];
}

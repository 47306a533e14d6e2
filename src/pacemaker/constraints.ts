// Where a resource may run, after what and with what. Each is put to the scheduler as a question of what would start.
import { readyAttribute } from './attribute-names.ts';
import type { Configuration } from './configuration.ts';
import { simulateStarts } from './scheduler.ts';
import { type Element, element, INFINITY, isTrue, type Pairs, rewrite, scoreOf, select } from './xml.ts';

/** False only for a lasting ban, which blindness to `pool` is not. */
export function mayRunOn(configuration: Configuration, id: string, node: Pairs, pool: string): Promise<boolean> {
  return mayRunWith(configuration, id, { ...node, [readyAttribute(pool)]: '1' });
}

/** Whether a node with these attributes is allowed. The bans of `move` and `ban` pass, as do those by the date. */
export async function mayRunWith(configuration: Configuration, id: string, attributes: Pairs): Promise<boolean> {
  const constraints = select(configuration.root, 'constraints', 'rsc_location')
    .filter((location) => !location.attributes.id?.startsWith('cli-'))
    .map((location) => lenient({ ...location, children: location.children.map(lenient) }));
  const options = { 'symmetric-cluster': configuration.option('symmetric-cluster') ?? 'true' };
  return (await simulateStarts(configuration, { attributes, constraints, options })).has(id);
}

/** A location or its rule, with a mere preference dropped and with every date in the node's favour. */
function lenient({ tag, attributes, children }: Element): Element {
  if (tag !== 'rule' && attributes.node === undefined) return element(tag, attributes, children);
  const bans = scoreOf(attributes.score) <= -INFINITY;
  const date = element('expression', { attribute: '#uname', operation: bans ? 'not_defined' : 'defined' });
  const undated = rewrite(children, (it) => (it.tag === 'date_expression' ? date : it));
  return element(tag, { ...attributes, 'score-attribute': undefined, score: bans ? '-INFINITY' : '0' }, undated);
}

/** Whether `then` must wait for `first`, directly or by way of other resources. */
export function isOrderedAfter(configuration: Configuration, then: string, first: string): Promise<boolean> {
  const orders = select(configuration.root, 'constraints', 'rsc_order');
  // Without symmetry, the pool could be stopped from under what uses it.
  const symmetrical = orders.filter(({ attributes }) => isTrue(attributes.symmetrical, true));
  return needs(configuration, [then, first], symmetrical, { collocated: 'false' });
}

/** Whether `dependent` can run only where `primary` does. */
export function isColocatedWith(configuration: Configuration, dependent: string, primary: string): Promise<boolean> {
  const colocations = select(configuration.root, 'constraints', 'rsc_colocation');
  const mandatory = colocations.filter(({ attributes }) => scoreOf(attributes.score) >= INFINITY);
  return needs(configuration, [dependent, primary], mandatory, { ordered: 'false' });
}

/** Whether `ties` keep the first resource from starting once the second is banned. */
async function needs(
  within: Configuration,
  ids: [string, string],
  ties: Element[],
  groupMeta: Pairs,
): Promise<boolean> {
  // Pacemaker ignores a location that names what is inside a clone.
  const ban = element('rsc_location', {
    rsc: within.primitive(ids[1]).clone ?? ids[1],
    node: 'node',
    score: '-INFINITY',
  });
  const constraints = [...rewrite(ties, withoutRoles), ban];
  return !(await simulateStarts(within, { attributes: { '#uname': 'node' }, constraints, groupMeta })).has(ids[0]);
}

/** In a simulation nothing is ever promoted, and the node has no attribute to be colocated by. */
function withoutRoles({ tag, attributes, children }: Element): Element {
  const kept = Object.entries(attributes).filter(([name, it]) => !/role$|-attribute$/.test(name) && it !== 'promote');
  return element(tag, Object.fromEntries(kept), children);
}

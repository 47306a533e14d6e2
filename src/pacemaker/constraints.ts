// What the constraints and groups of a configuration come to: where a resource may run, after what and with what.
import type { Configuration, Primitive } from './configuration.ts';
import { holds, INFINITY, isTrue, type Pairs, scoreOf } from './rules.ts';
import { type Element, select } from './xml.ts';

/** From each primitive to those that it needs. */
type Needs = (readonly [dependent: string, needed: string])[];

/** False only if its location constraints surely rule the node out. The bans of `move` and `ban` pass, and do not count. */
export function mayRunOn(configuration: Configuration, resource: Primitive, attributes: Pairs): boolean {
  const context = configuration.context(attributes);
  const scores = constraints(configuration, 'rsc_location')
    .filter((location) => !location.attributes.id?.startsWith('cli-') && isAbout(configuration, location, resource))
    .flatMap((location) => [
      ...(location.attributes.node === attributes['#uname'] ? [scoreOf(location.attributes.score)] : []),
      ...select(location, 'rule').flatMap((rule) => {
        const [score, result] = [scoreOf(context.resolve(rule).attributes.score), holds(rule, context)];
        return (result ?? score >= 0) ? [score] : [];
      }),
    ]);
  if (scores.some((score) => score <= -INFINITY)) return false;
  return isTrue(configuration.option('symmetric-cluster'), true) || scores.length > 0;
}

/** Whether `then` must wait for `first`, directly or by way of other resources. */
export function isOrderedAfter(configuration: Configuration, then: string, first: string): boolean {
  const needs = groupNeeds(configuration, 'ordered');
  for (const order of constraints(configuration, 'rsc_order')) {
    const { attributes } = order;
    const mandatory = attributes.kind ? attributes.kind === 'Mandatory' : scoreOf(attributes.score ?? '1') > 0;
    // Without symmetry, the pool could be stopped from under what uses it.
    if (!mandatory || !isTrue(attributes.symmetrical, true)) continue;
    if ([attributes['first-action'], attributes['then-action']].includes('stop')) continue;
    const sets = select(order, 'resource_set').filter((set) => set.attributes.action !== 'stop');
    needs.push(...link(configuration, [attributes.then], [attributes.first]), ...setNeeds(configuration, sets, 1));
  }
  return reaches(needs, then, first);
}

/** Whether `dependent` can run only where `primary` does. */
export function isColocatedWith(configuration: Configuration, dependent: string, primary: string): boolean {
  const needs = groupNeeds(configuration, 'collocated');
  for (const colocation of constraints(configuration, 'rsc_colocation')) {
    const { score, rsc, 'with-rsc': other } = colocation.attributes;
    if (scoreOf(score) < INFINITY) continue;
    // Unlike ordered sets, each colocated set depends on the one after it.
    needs.push(
      ...link(configuration, [rsc], [other]),
      ...setNeeds(configuration, select(colocation, 'resource_set'), -1),
    );
  }
  return reaches(needs, dependent, primary);
}

function constraints({ root }: Configuration, tag: string): Element[] {
  return select(root, 'constraints', tag);
}

function isAbout(configuration: Configuration, location: Element, resource: Primitive): boolean {
  const named = [location.attributes.rsc, ...select(location, 'resource_set').flatMap(idsInSet)];
  if (primitivesNamed(configuration, named).includes(resource.id)) return true;
  const [, negated, pattern] = /^(!?)(.+)$/.exec(location.attributes['rsc-pattern'] ?? '') ?? [];
  try {
    const outermost = resource.parents.at(-1)?.attributes.id ?? resource.id;
    return pattern !== undefined && new RegExp(pattern).test(outermost) !== Boolean(negated);
  } catch {
    // Pacemaker, too, ignores a pattern that does not compile.
    return false;
  }
}

function groupNeeds(configuration: Configuration, quality: 'ordered' | 'collocated'): Needs {
  return configuration.primitives.flatMap(({ id, parents: [parent] }, at) => {
    const before = configuration.primitives[at - 1];
    if (parent?.tag !== 'group' || before?.parents[0] !== parent) return [];
    const setting = select(parent, 'meta_attributes', 'nvpair').find(({ attributes }) => attributes.name === quality);
    return isTrue(setting?.attributes.value, true) ? [[id, before.id] as const] : [];
  });
}

/** Within a sequential set each needs the one before. `step` says which neighbouring set a set needs. */
function setNeeds(configuration: Configuration, sets: readonly Element[], step: 1 | -1): Needs {
  return sets.flatMap((set, at) => {
    const ids = idsInSet(set);
    const needed = sets[at - step];
    const within = isTrue(set.attributes.sequential, true) ? ids : [];
    return [
      ...within.flatMap((id, place) => link(configuration, [id], [within[place - 1]])),
      ...(needed && isTrue(needed.attributes['require-all'], true) ? link(configuration, ids, idsInSet(needed)) : []),
    ];
  });
}

function idsInSet(set: Element): (string | undefined)[] {
  return select(set, 'resource_ref').map(({ attributes }) => attributes.id);
}

function link(configuration: Configuration, from: (string | undefined)[], to: (string | undefined)[]): Needs {
  const needed = primitivesNamed(configuration, to);
  return primitivesNamed(configuration, from).flatMap((id) => needed.map((other) => [id, other] as const));
}

/** A constraint may name a primitive, its template, its group or clone, or a tag. */
function primitivesNamed({ root, primitives }: Configuration, ids: readonly (string | undefined)[]): string[] {
  const tagged = select(root, 'tags', 'tag')
    .filter(({ attributes }) => ids.includes(attributes.id))
    .flatMap((tag) => select(tag, 'obj_ref').map(({ attributes }) => attributes.id));
  const wanted = new Set([...ids, ...tagged]);
  return primitives
    .filter(({ definitions, parents }) => [...definitions, ...parents].some((it) => wanted.has(it.attributes.id)))
    .map(({ id }) => id);
}

function reaches(needs: Needs, from: string, to: string): boolean {
  const reached = new Set([from]);
  for (const id of reached) for (const [dependent, needed] of needs) if (dependent === id) reached.add(needed);
  return reached.has(to);
}

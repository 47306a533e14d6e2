// A set-up as the XML that cibadmin takes.
import { type Element, element, escapeXml } from '../xml.ts';
import { operationsOf, type Resource, type Settings, type Setup, type Unit } from './setup.ts';

const STARTS = { kind: 'Mandatory', 'first-action': 'start', 'then-action': 'start' };

export function cibLines({ units, ties, bans, permits }: Setup): string[] {
  const constraints = [
    ...ties.flatMap(({ orderId, colocationId, first, then }) => [
      ...(orderId ? [element('rsc_order', { id: orderId, first, then, ...STARTS })] : []),
      element('rsc_colocation', { id: colocationId, score: 'INFINITY', rsc: then, 'with-rsc': first }),
    ]),
    ...bans.map(({ id, unit, attribute }) => {
      const isZero = element('expression', { id: `${id}-zero`, attribute, operation: 'eq', value: '0' });
      const rule = element('rule', { id: `${id}-rule`, score: '-INFINITY' }, [isZero]);
      return element('rsc_location', { id, rsc: unit }, [rule]);
    }),
    ...permits.map(({ id, unit, node }) => element('rsc_location', { id, rsc: unit, node, score: '0' })),
  ];
  const sections = [element('resources', {}, units.map(unitElement)), element('constraints', {}, constraints)];
  return [
    '<!-- Load with: cibadmin -M -o configuration -x FILE -->',
    ...linesOf(element('configuration', {}, sections)),
  ];
}

function unitElement({ resources, group, clone }: Unit): Element {
  const inner = group ? element('group', { id: group }, resources.map(primitive)) : primitive(resources[0]);
  if (!clone) return inner;
  return element('clone', { id: clone.id }, [...pairs('meta_attributes', `${clone.id}-meta`, clone.meta), inner]);
}

function primitive(resource: Resource): Element {
  const { id, agent, parameters, meta = {} } = resource;
  const [standard, provider, type] = agent.split(':');
  const operations = operationsOf(resource).map(([name, settings]) =>
    element('op', { id: `${id}-${name}`, name, ...settings }),
  );
  return element('primitive', { id, class: standard, provider, type }, [
    ...pairs('instance_attributes', `${id}-params`, parameters),
    ...pairs('meta_attributes', `${id}-meta`, meta),
    element('operations', {}, operations),
  ]);
}

function pairs(tag: string, id: string, settings: Settings): Element[] {
  const nvpairs = Object.entries(settings).map(([name, value]) =>
    element('nvpair', { id: `${id}-${name}`, name, value }),
  );
  return nvpairs.length > 0 ? [element(tag, { id }, nvpairs)] : [];
}

function linesOf({ tag, attributes, children }: Element): string[] {
  const written = Object.entries(attributes).map(([name, value = '']) => ` ${name}="${escapeXml(value)}"`);
  if (children.length === 0) return [`<${tag}${written.join('')}/>`];
  return [`<${tag}${written.join('')}>`, ...children.flatMap(linesOf).map((line) => `  ${line}`), `</${tag}>`];
}

// A set-up in the language of crmsh.
import { operationsOf, type Resource, type Settings, type Setup, type Unit } from './setup.ts';

export function crmLines({ units, ties, bans, permits }: Setup): string[] {
  return [
    '# Load with: crm configure load update FILE',
    ...units.flatMap(unitLines),
    '',
    ...ties.flatMap(({ orderId, colocationId, first, then }) => [
      ...(orderId ? [`order ${orderId} Mandatory: ${first}:start ${then}:start`] : []),
      `colocation ${colocationId} inf: ${then} ${first}`,
    ]),
    ...bans.map(({ id, unit, attribute }) => `location ${id} ${unit} rule -inf: ${attribute} eq 0`),
    ...permits.map(({ id, unit, node }) => `location ${id} ${unit} 0: ${node}`),
  ];
}

function unitLines({ resources, group, clone }: Unit): string[] {
  return [
    ...resources.flatMap((resource) => ['', ...primitiveLines(resource)]),
    ...(group ? ['', `group ${group} ${resources.map(({ id }) => id).join(' ')}`] : []),
    ...(clone ? [`clone ${clone.id} ${group ?? resources[0].id} meta ${words(clone.meta)}`] : []),
  ];
}

function primitiveLines(resource: Resource): string[] {
  const { id, agent, parameters, meta = {} } = resource;
  const lines = [
    `primitive ${id} ${agent}`,
    ...Object.entries({ params: parameters, meta }).flatMap(([kind, settings]) =>
      Object.keys(settings).length > 0 ? `  ${kind} ${words(settings)}` : [],
    ),
    ...operationsOf(resource).map(([name, settings]) => `  op ${name} ${words(settings)}`),
  ];
  return lines.map((line, at) => (at < lines.length - 1 ? `${line} \\` : line));
}

function words(settings: Settings): string {
  const quoted = (value: string): string => (/^[\w./-]+$/.test(value) ? value : `"${value.replace(/["\\]/g, '\\$&')}"`);
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${quoted(value)}`)
    .join(' ');
}

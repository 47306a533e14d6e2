// A set-up as pcs commands, in the words that pcs 0.11 and 0.12 both take without a warning.
import { shellWord } from '../../base/text.ts';
import { type Ban, operationsOf, type Resource, type Settings, type Setup, type Unit } from './setup.ts';

export function pcsLines({ units, ties, bans, permits, changes }: Setup): string[] {
  const ids = units.flatMap(({ resources }) => resources.map(({ id }) => id));
  const restarted = changes.filter(({ isDisabled }) => !isDisabled).map(({ id }) => id);
  const updates = changes.filter(({ parameters }) => Object.keys(parameters).length > 0);
  const paragraphs = [
    ['# Load with: sh -e FILE', '# Each new resource is unmanaged until the end, so that none starts out of order.'],
    ...units.flatMap(unitParagraphs),
    // Only now, so that a resource that cannot be created stops the script before it has caused an outage.
    changes.length === 0
      ? []
      : [
          '# This stops what uses the data, which has to open its disks anew through the gate.',
          ...(restarted.length > 0 ? [`pcs resource disable ${restarted.join(' ')}`] : []),
          'crm_resource --wait',
          ...updates.map(({ id, parameters }) => `pcs resource update ${id} ${words(parameters)}`),
        ],
    ties.flatMap(({ orderId, colocationId, first, then }) => [
      ...(orderId ? [`pcs constraint order start ${first} then start ${then} kind=Mandatory id=${orderId}`] : []),
      `pcs constraint colocation add ${then} with ${first} id=${colocationId}`,
    ]),
    ...bans.map(banLines),
    permits.map(({ unit, node }) => `pcs constraint location ${unit} prefers ${shellWord(node)}=0`),
    // In this order, the pool starts on the node that its user prefers.
    [
      ...(restarted.length > 0 ? [`pcs resource enable ${restarted.join(' ')}`] : []),
      `pcs resource manage ${ids.join(' ')}`,
    ],
  ];
  return paragraphs.filter((lines) => lines.length > 0).flatMap((lines, at) => (at === 0 ? lines : ['', ...lines]));
}

function unitParagraphs({ resources, group, clone }: Unit): string[][] {
  const inner = group ?? resources[0].id;
  return [
    ...resources.map(createLines),
    [
      ...(group ? [`pcs resource group add ${group} ${resources.map(({ id }) => id).join(' ')}`] : []),
      ...(clone ? [`pcs resource clone ${inner} ${clone.id} meta ${words(clone.meta)}`] : []),
    ],
  ];
}

function createLines(resource: Resource): string[] {
  const { id, agent, parameters, meta } = resource;
  const lines = [
    `pcs resource create ${id} ${agent} --no-default-ops`,
    ...Object.entries(parameters).map(([name, value]) => `  ${words({ [name]: value })}`),
    ...operationsOf(resource).map(([name, settings]) => `  op ${name} ${words(settings)}`),
    `  meta ${words({ ...meta, 'is-managed': 'false' })}`,
  ];
  return lines.map((line, at) => (at < lines.length - 1 ? `${line} \\` : line));
}

function banLines({ id, unit, attribute }: Ban): string[] {
  const command = `pcs constraint location ${unit} rule constraint-id=${id} score=-INFINITY`;
  return [
    '# From 0.11.8 on, pcs wants a rule as one argument.',
    'case $(pcs --version) in',
    `  0.10.* | 0.11.[0-7] | 0.11.[0-7].*) ${command} ${attribute} eq 0 ;;`,
    `  *) ${command} '${attribute} eq 0' ;;`,
    'esac',
  ];
}

function words(settings: Settings): string {
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${shellWord(value)}`)
    .join(' ');
}

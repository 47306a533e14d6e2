// An agent described for Pacemaker (meta-data) and for people (the reference page).
import { XMLBuilder } from 'fast-xml-parser';
import type { Parameter, ParameterTable } from '../settings/parameters.ts';

export interface AgentDescription {
  /** The NAME of ocf:mmp:NAME. */
  readonly name: string;
  readonly summary: string;
  readonly description: string;
  readonly parameters: ParameterTable;
  readonly actions: readonly ActionDescription[];
}

export interface ActionDescription {
  readonly name: string;
  readonly summary: string;
  /** The advised least time-out, and interval. pcs makes operations of them. */
  readonly timeout: string;
  readonly interval?: string;
  readonly depth?: string;
}

/** OCF 1.1 meta-data. The launcher prints a copy of it, ocf/lib/NAME.xml, which needs neither Node nor a build. */
export function metaData(agent: AgentDescription): string {
  return buildXml({
    'resource-agent': {
      $: { name: agent.name, version: '1.0' },
      version: '1.1',
      ...texts(agent),
      parameters: { parameter: Object.entries(agent.parameters).map(([name, entry]) => parameterElement(name, entry)) },
      actions: {
        action: agent.actions.map(({ name, timeout, interval, depth }) => ({
          $: defined({ name, timeout, interval, depth }),
        })),
      },
    },
  });
}

/** An element's attributes are under `$`. */
export function buildXml(root: object): string {
  const builder = new XMLBuilder({
    ignoreAttributes: false,
    attributesGroupName: '$',
    attributeNamePrefix: '',
    suppressEmptyNode: true,
    format: true,
  });
  return builder.build({ '?xml': { $: { version: '1.0' } }, ...root });
}

function parameterElement(name: string, parameter: Parameter): object {
  const { required, reloadable, uniqueGroup, choices } = parameter;
  return {
    $: defined({ name, required: required && '1', reloadable: reloadable && '1', 'unique-group': uniqueGroup }),
    ...texts(parameter),
    content: {
      $: defined({ type: choices ? 'select' : 'string', default: parameter.default }),
      option: choices?.map((value) => ({ $: { value } })),
    },
  };
}

/** The builder would write the word "undefined". */
export function defined(attributes: Record<string, string | undefined>): object {
  return Object.fromEntries(Object.entries(attributes).filter(([, value]) => value !== undefined));
}

function texts({ summary, description }: Pick<Parameter, 'summary' | 'description'>): object {
  const english = (text: string): object => ({ $: { lang: 'en' }, '#text': text.replaceAll('`', '') });
  return { longdesc: english(description), shortdesc: english(summary) };
}

/** The Markdown of docs/agent-parameters.md. */
export function referencePage(agents: readonly AgentDescription[]): string {
  return [
    '# Agent parameters',
    '<!-- Made from the tables in src/agent/ by `npx vitest run test/agent/description --update`. -->',
    'This page lists the parameters and actions of the two resource agents. [Pacemaker](pacemaker.md) shows how to ' +
      'set them up, and the [overview](overview.md) explains the terms. A _pool_ is a set of disks that is guarded as ' +
      'one. To _import_ it is to take it for this node, which is then its _owner_, and to _export_ it is to give it up.',
    'An empty value means the default. Blanks around a value, and the letter case of words and units, do not matter. ' +
      'Durations take the units `ms`, `s`, `min` and `h`. In the column "change", "live" means that you can change ' +
      'the parameter while the resource runs, and "restart" that Pacemaker restarts the resource if you do.',
    ...agents.flatMap(agentSection),
  ].join('\n\n');
}

function agentSection({ name, description, parameters, actions }: AgentDescription): string[] {
  const code = (text: string | undefined): string => (text === undefined ? '' : `\`${text}\``);
  const parameterRows = Object.entries(parameters).map(([parameterName, entry]) => [
    code(parameterName),
    entry.required ? 'required' : code(entry.default),
    entry.reloadable ? 'live' : 'restart',
    entry.summary,
  ]);
  const actionRows = actions.map((action) => [
    code(action.name),
    action.timeout,
    action.interval ?? '',
    action.summary,
  ]);
  return [
    `## ocf:mmp:${name}`,
    description,
    table(['parameter', 'default', 'change', 'meaning'], parameterRows),
    table(['action', 'time-out', 'interval', 'what it does'], actionRows),
    ...Object.entries(parameters).map(([parameterName, entry]) => `### ${parameterName}\n\n${entry.description}`),
  ];
}

function table(heads: string[], rows: string[][]): string {
  return [heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

// Manual pages, made from the commander program and from the tables that the agents' meta-data is made of.
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { name as packageName, version } from '../package.json';
import type { AgentDescription } from '../src/agent/description.ts';
import { FENCE_AGENT, FENCE_OPTIONS, flagsOf } from '../src/fence/description.ts';
import { FENCE_ACTIONS } from '../src/settings/fence-parameters.ts';
import { packageFile } from '../src/linux/paths.ts';
import type { Parameter } from '../src/settings/parameters.ts';
import { POOL_PARAMETERS } from '../src/settings/pool-parameters.ts';
import { allCommands, type NamedCommand } from './commands.ts';

type Sections = Record<string, readonly string[]>;

const FULL_MANUAL = `The full manual is in /usr/share/doc/${packageName}, or in /usr/share/doc/packages/${packageName}.`;

const ENVIRONMENT = {
  MMP_CONFIG: 'The configuration file, in place of /etc/mmp/mmp.yaml. /dev/null means none.',
  MMP_RUN_DIR: "This node's volatile state, in place of /run/mmp.",
  MMP_LOG_DIR: 'Where holders log, in place of /var/log/mmp.',
  MMP_NODE_NAME: 'The name in the heartbeats, in place of the host name.',
  MMP_NODEJS: 'The Node.js to run.',
};

/** The text of each page, by its file name. */
export function manualPages(program: Command, agents: readonly AgentDescription[]): Record<string, string> {
  const pages: [file: string, summary: string, Sections][] = [
    ['mmpctl.8', 'manage pools of shared disks under multi-modifier protection', programSections(program)],
    ['mmp.yaml.5', 'defaults and named pools of one node', configSections()],
    [`${FENCE_AGENT.name}.8`, FENCE_AGENT.summary, fenceSections()],
    ...agents.map((agent): [string, string, Sections] => [
      `ocf_mmp_${agent.name}.7`,
      agent.summary,
      agentSections(agent),
    ]),
  ];
  const reference = (file: string): string => `\`${file.slice(0, -2)}\`(${file.at(-1)})`;
  const page = ([file, summary, sections]: (typeof pages)[number]): [string, string] => {
    const others = pages.filter(([other]) => other !== file).map(([other]) => reference(other));
    const seeAlso = [paragraph(others.join(', ')), paragraph(FULL_MANUAL)];
    const name = file.slice(0, -2);
    const all = { NAME: [`${name} \\- ${roff(summary)}`], ...sections, 'SEE ALSO': seeAlso };
    const body = Object.entries(all).flatMap(([title, parts]) => [`.SH ${title}`, ...parts]);
    const head = `.TH ${name.toUpperCase()} ${file.at(-1)} "" "${packageName} ${version}"`;
    return [file, [head, '.nh', '.ad l', ...body, ''].join('\n')];
  };
  return Object.fromEntries(pages.map(page));
}

function programSections(program: Command): Sections {
  return {
    SYNOPSIS: [roff('`mmpctl` COMMAND [options] [arguments]')],
    DESCRIPTION: [roff(program.description()), ...optionItems(program), paragraph(afterword(program))],
    COMMANDS: allCommands(program).slice(1).flatMap(commandSection),
    ENVIRONMENT: Object.entries(ENVIRONMENT).map(([name, meaning]) => item(name, meaning)),
  };
}

function commandSection({ words, command }: NamedCommand): string[] {
  const described = command.registeredArguments.filter((argument) => argument.description);
  const notes = afterword(command);
  return [
    `.SS ${roff(`${words.join(' ')} ${command.usage()}`)}`,
    roff(
      command
        .description()
        .replace(/^./, (first) => first.toUpperCase())
        .replace(/\.?$/, '.'),
    ),
    ...described.map((argument) => item(`<${argument.name()}>`, argument.description)),
    ...optionItems(command),
    ...(notes ? [literal(notes)] : []),
  ];
}

function optionItems(command: Command): string[] {
  const help = command.createHelp();
  const options = command.options.filter((option) => !option.hidden);
  return options.map((option) => item(help.optionTerm(option), help.optionDescription(option)));
}

/** What `addHelpText('after')` gave, which commander reveals only by printing it. */
function afterword(command: Command): string {
  let printed = '';
  command.configureOutput({ writeOut: (text) => (printed += text), getOutHasColors: () => false }).outputHelp();
  return printed.replace(command.helpInformation(), '').trim();
}

function agentSections({ name, description, parameters, actions }: AgentDescription): Sections {
  return {
    SYNOPSIS: [roff(`\`ocf:mmp:${name}\` [PARAMETER=VALUE]...`)],
    DESCRIPTION: [roff(description)],
    PARAMETERS: Object.entries(parameters).map(([key, parameter]) => {
      const traits = [parameter.required && 'Required.', parameter.reloadable && 'A change needs no restart.'];
      return item(key, [explain(parameter), ...traits.filter(Boolean)].join(' '));
    }),
    ACTIONS: actions.map(({ name: action, summary, timeout, interval }) =>
      item(action, `${summary.replace(/\.?$/, '.')} Time-out: ${timeout}.${interval ? ` Interval: ${interval}.` : ''}`),
    ),
  };
}

function fenceSections(): Sections {
  return {
    SYNOPSIS: [roff(`\`${FENCE_AGENT.name}\` [options]`)],
    DESCRIPTION: [
      roff(FENCE_AGENT.description),
      paragraph('Without flags it reads the same options from standard input, one NAME=VALUE on each line.'),
    ],
    OPTIONS: FENCE_OPTIONS.map(([name, parameter]) =>
      item(`${flagsOf(name, parameter)} <${name}>`, `${explain(parameter)}${parameter.required ? ' Required.' : ''}`),
    ),
    ACTIONS: Object.entries(FENCE_ACTIONS).map(([action, summary]) => item(action, summary)),
    'EXIT STATUS': [roff('0 for success, 1 for every failure, and 2 from `status` for a node that is evicted.')],
  };
}

function configSections(): Sections {
  const keys = Object.entries(POOL_PARAMETERS).filter(([key]) => key !== 'pool');
  return {
    DESCRIPTION: [
      roff(
        '/etc/mmp/mmp.yaml is optional. `defaults` holds keys for every pool on this node, and `pools` holds keys ' +
          "under each pool's name. A flag or an agent parameter overrides the pool's key, which overrides the " +
          'default. The file is read when a pool is imported or started, and never by monitor or stop.',
      ),
    ],
    KEYS: keys.map(([key, parameter]) => item(key, explain(parameter))),
    EXAMPLE: [literal(readFileSync(packageFile('packaging/files/mmp.yaml'), 'utf8').trim())],
  };
}

function explain({ summary, description, default: value }: Parameter): string {
  return `${summary}. ${description}${value === undefined ? '' : ` Default: \`${value}\`.`}`;
}

function item(term: string, text: string): string {
  return `.TP\n${roff(`\`${term}\``)}\n${roff(text)}`;
}

function paragraph(text: string): string {
  return `.PP\n${roff(text)}`;
}

function literal(text: string): string {
  return `.PP\n.nf\n${roff(text)}\n.fi`;
}

/** Text in backquotes becomes bold. */
function roff(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll('"', '\\(dq')
    .replaceAll("'", '\\(aq')
    .replace(/^\./gm, '\\&.')
    .replace(/`([^`]*)`/g, '\\fB$1\\fR')
    .replace(/[^\n -~]/gu, (char) => `\\[u${(char.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}]`);
}

// A fence agent takes its options as flags or, if there are none, as lines on its standard input.
import { text } from 'node:stream/consumers';
import { Command } from 'commander';
import { version } from '../../package.json';
import type { Values } from '../settings/parameters.ts';
import { FENCE_AGENT, FENCE_OPTIONS, flagsOf } from './description.ts';

export async function readOptions(args: readonly string[]): Promise<Values> {
  if (args.length === 0) return parseLines(await text(process.stdin));
  const command = new Command(FENCE_AGENT.name).description(FENCE_AGENT.summary).version(version);
  for (const [name, parameter] of FENCE_OPTIONS) {
    const choices = parameter.choices ? `: ${parameter.choices.join(', ')}` : '';
    command.option(`${flagsOf(name, parameter)} <${name}>`, parameter.summary + choices);
  }
  return command.parse(args, { from: 'user' }).opts();
}

/** The last of several values counts. A comment matches no name. */
export function parseLines(input: string): Values {
  const pairs = [...input.matchAll(/^[ \t]*([\w-]+)=(.*)$/gm)].map(([, name = '', value]) => [name, value] as const);
  return Object.fromEntries(pairs);
}

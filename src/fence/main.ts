// fence_mmp: runs the action that the options name, and gives its exit code.
import { say } from '../agent/ocf.ts';
import { messageOf, MmpError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { waiting } from '../cli/waiting.ts';
import { readParameters, type Values } from '../settings/parameters.ts';
import { fenceMetadata } from './description.ts';
import { readOptions } from './options.ts';
import { DEFAULT_ACTION, FENCE_PARAMETERS, namedNode } from '../settings/fence-parameters.ts';
import { isOut, readPools } from './pools.ts';
import { switchOff, switchOn } from './switch.ts';

/** A bad option is a failure like any other, since 2 would pass for an answer. */
const EXIT = { success: 0, failure: 1, isOff: 2 } as const;

export async function main(args: readonly string[]): Promise<void> {
  // Node.js would exit with 0 if it ran out of work before the action had ended.
  process.exitCode = EXIT.failure;
  // A reader that went away must not end an eviction half way.
  process.stdout.on('error', () => undefined);
  try {
    process.exitCode = await perform(await readOptions(args));
  } catch (error) {
    say(`Failed: ${printable(messageOf(error))}`);
  }
}

async function perform(values: Values): Promise<number> {
  const { action = DEFAULT_ACTION } = readParameters({ action: FENCE_PARAMETERS.action }, values);
  if (action === 'metadata') {
    process.stdout.write(fenceMetadata());
    return EXIT.success;
  }
  const parameters = readParameters(FENCE_PARAMETERS, values);
  const node = namedNode(parameters);
  if (action === 'monitor') await readPools(parameters);
  if (action === 'monitor' || action === 'validate-all') return EXIT.success;
  if (node === undefined) throw new MmpError('usage', `the action ${action} needs a node. Give it as plug.`);
  if (action === 'status') {
    const isOff = (await readPools(parameters)).every((pool) => isOut(pool, node));
    tell(`Status: ${isOff ? 'OFF' : 'ON'}`);
    return isOff ? EXIT.isOff : EXIT.success;
  }
  await waiting((options) => (action === 'on' ? switchOn : switchOff)(parameters, node, { ...options, tell }));
  return EXIT.success;
}

function tell(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

// An operator who types what a message says. A line is a shell command, run in a folder of blank images d0 to d4:
//   'mmpctl create tank ./d0'       on node-a              'b: mmpctl import tank -d d0'     on node-b
import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { MIB } from '../support/loop.ts';
import { makeNodes, MMPCTL } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

/** What may follow a command's name: a flag, a path, a setting, a GUID or one of the tests' pools. */
const ARGUMENT = String.raw`(?:'[^']*'|-[-\w]+|/\S*\w|\w+=\w+|[0-9a-f]{16}|tank|other|copy|witness|clear_mmp)(?![\w-])`;
const COMMAND = new RegExp(String.raw`(?:mmpctl [a-z]+|tune2fs)(?: ${ARGUMENT})+`, 'g');

/** The commands in a message that come with their arguments. */
export function commandsIn(message: string): string[] {
  return message.match(COMMAND) ?? [];
}

export function nightShift(context) {
  const scope = testScope(context);
  // A command that is copied from a message has to survive the blank.
  const folder = scope.path('my disks');
  mkdirSync(folder);
  for (let at = 0; at < 5; at++) {
    writeFileSync(`${folder}/d${at}`, '');
    truncateSync(`${folder}/d${at}`, 4 * MIB);
  }
  const [a, b] = makeNodes(scope, 2);
  const PATH = [dirname(MMPCTL), dirname(process.execPath), process.env.PATH].join(':');

  async function type(line: string) {
    const [, where, command] = /^(b: )?(.*)$/s.exec(line);
    const env = { ...(where ? b : a).env, PATH };
    const options = { cwd: folder, env, extendEnv: false, reject: false, all: true, stdin: 'ignore' };
    const { exitCode, all } = await execa('sh', ['-c', command], options);
    return { code: exitCode, text: all };
  }

  /** A step is a line that has to succeed, or a function. */
  async function perform(steps) {
    for (const step of steps) {
      const { code, text } = typeof step === 'string' ? await type(step) : { code: 0, text: await step(shift) };
      if (code !== 0) throw new Error(`${step} exited with ${code}: ${text}`);
    }
  }

  const shift = { scope, folder, a, b, type, perform };
  return shift;
}

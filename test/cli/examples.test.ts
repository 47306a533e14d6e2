// test/manual/examples.test.ts runs the examples on disks. These tests need none.
import { execFileSync } from 'node:child_process';
import { Command } from 'commander';
import { describe, expect, test, vi } from 'vitest';
import { manualPages } from '../../packaging/manual.ts';
import { addExamples, EXAMPLES } from '../../src/cli/examples.ts';
import { buildProgram } from '../../src/cli/program.ts';
import { makeNodes } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

const NAMES = buildProgram().commands.map((command) => command.name());

/** The arguments that a shell gives mmpctl for this line. */
function argumentsOf(line: string): string[] {
  const script = `mmpctl() { printf '%s\\n' "$@" >&3; }; exec 3>&1 >/dev/null; ${line}`;
  return execFileSync('sh', ['-ec', script], { encoding: 'utf8' }).trimEnd().split('\n');
}

test('every command has an example, and every example has its command', () => {
  expect(Object.keys(EXAMPLES).sort()).toEqual(NAMES.toSorted());
});

describe.each(NAMES)('%s', (name) => {
  test('the program takes each example as a call of this command', async () => {
    expect(EXAMPLES[name].length).toBeGreaterThan(0);
    for (const [, line] of EXAMPLES[name]) {
      const program = buildProgram();
      const action = vi.fn();
      for (const command of program.commands) command.action(command.name() === name ? action : () => {});
      await program.parseAsync(argumentsOf(line), { from: 'user' });
      expect(action, line).toHaveBeenCalledOnce();
    }
  });
});

test('help ends with the examples', async () => {
  const [a] = makeNodes(testScope(), 1);
  expect(await a.ok('help', 'export')).toMatch(/\n\nExample:\n {2}Give the pool up.*:\n {4}mmpctl export tank\n$/);
  const help = await a.ok('create', '--help');
  expect(help).toContain('\nExamples:\n');
  for (const [, line] of EXAMPLES.create) expect(help).toContain(`    ${line}\n`);
});

test('the manual page has the examples of every command', () => {
  const page = manualPages(buildProgram(), [])['mmpctl.8'];
  const plain = page.replaceAll('\\-', '-').replaceAll('\\(aq', "'").replaceAll('\\(dq', '"');
  const lines = NAMES.flatMap((name) => EXAMPLES[name].map(([, line]) => line));
  expect(lines.filter((line) => !plain.includes(`    ${line}\n`))).toEqual([]);
});

test('a command keeps a closing text of its own, and examples without a command do no harm', () => {
  let help = '';
  const program = new Command('mmpctl').configureOutput({ writeOut: (text) => (help += text) });
  const command = program.command('export').addHelpText('after', 'A note.');
  program.command('unheard-of');
  addExamples(program);
  command.outputHelp();
  expect(help).toMatch(/A note\.\n\nExample:\n.*\n {4}mmpctl export tank\n$/);
});

// Types a block of the manual, and holds what each command prints against what the page shows below it.
import { expect } from 'vitest';
import type { Typed } from '../support/manual.ts';

/** Runs a script under `set -e`, and does not throw if it fails. */
export type Terminal = (script: string) => Promise<{ exitCode?: number; stdout: string }>;

/** Times, amounts, process ids and GUIDs differ from run to run. The numbers in names do not. */
const VARIABLE = /\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|\d+\.\d s|(?<=pid |beat )\d+|\d+ [KM]iB|\b[\da-f]{16}\b/g;
const steady = (text: string) =>
  text
    .replace(VARIABLE, '#')
    .replace(/[ \t]+/g, ' ')
    .replace(/^ | $/gm, '')
    .trim();

/** On a page, `...` stands for a part of a line, or alone in its line for any number of lines. */
function patternOf(shown: string): RegExp {
  const escape = (text) => text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  const lines = steady(shown).split('\n');
  const parts = lines.map((line) =>
    line === '...'
      ? '(.*\n)*'
      : `${line
          .split(/ ?\.\.\. ?/)
          .map(escape)
          .join('.*')}\n`,
  );
  return new RegExp(`^${parts.join('')}$`);
}

/** A command below which the page shows nothing may print anything. Returns all that was printed. */
export async function follow(block: Typed[], terminal: Terminal, exitCode = 0): Promise<string> {
  const outputs = [];
  for (const { command, output } of block) {
    const result = await terminal(`exec 2>&1\n${command}`);
    const transcript = `# ${command}\n${result.stdout}\n`;
    if (process.env.MMP_TEST_TRANSCRIPT) console.log(transcript);
    expect(result.exitCode, transcript).toBe(exitCode);
    if (output) expect.soft(`${steady(result.stdout)}\n`, transcript).toMatch(patternOf(output));
    outputs.push(result.stdout);
  }
  return outputs.join('\n');
}

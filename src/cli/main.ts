// mmpctl: parses the command line, and turns failures into messages and exit codes.
import { CommanderError } from 'commander';
import { codeOf, type Failure, failureOf, messageOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { buildProgram } from './program.ts';

const EXIT_CODES: Partial<Record<Failure, number>> = { usage: 2, busy: 16 };

export async function main(argv: readonly string[]): Promise<void> {
  process.stdout.on('error', (error) => {
    // Whoever was reading, such as head(1), has had enough.
    if (codeOf(error) !== 'EPIPE') console.error(`mmpctl: cannot write its output: ${messageOf(error)}`);
    process.exit(codeOf(error) === 'EPIPE' ? 0 : 1);
  });
  try {
    await buildProgram().parseAsync(argv);
  } catch (error) {
    const parsing = error instanceof CommanderError;
    if (parsing && error.exitCode === 0) return;
    const failure = parsing ? 'usage' : failureOf(error);
    const message = messageOf(error);
    if (!parsing) console.error(message.split('\n').map(printable).join('\n'));
    const own = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
    if (own.includes('--json')) console.log(JSON.stringify({ error: { failure, message } }));
    process.exitCode = EXIT_CODES[failure] ?? 1;
  }
}

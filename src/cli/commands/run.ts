import type { Command } from 'commander';
import { type ImportFlags, importRequest, withImportFlags } from '../import-flags.ts';
import { waiting } from '../waiting.ts';

export function addRun(program: Command): void {
  withImportFlags(program.command('run'))
    .description("import, run a command, export; the command's processes are killed before the lease can end")
    .usage('[options] <pool> -- <command...>')
    .argument('<pool>')
    .argument('<command...>')
    .action(async (name: string, command: string[], flags: ImportFlags) => {
      const request = await importRequest(name, flags);
      const { runWithPool } = await import('../../pool/run.ts');
      process.exitCode = await waiting((options, onHeld) => runWithPool(request, command, { ...options, onHeld }));
    });
}

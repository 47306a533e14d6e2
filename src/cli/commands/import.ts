import type { Command } from 'commander';
import { importPool } from '../../holder/launch.ts';
import type { PoolStatus } from '../../holder/messages.ts';
import { who } from '../../protocol/words.ts';
import { printable } from '../../text.ts';
import { type ImportFlags, importRequest, withImportFlags } from '../import-flags.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';
import { waiting } from '../waiting.ts';

export function addImport(program: Command): void {
  withImportFlags(program.command('import'))
    .description('take a pool, unless it is alive on another node')
    .argument('<pool>')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: ImportFlags & JsonFlag) => {
      const request = await importRequest(name, flags);
      const { status, already } = await waiting((options) => importPool(request, options));
      const notes = already ? ['it is already imported on this node, and keeps its settings.'] : notesOn(status);
      if (request.missingOk && status.state === 'degraded' && !already) {
        notes.push('--missing-ok: a node that sees only the missing devices is not noticed. Make sure that it is off.');
      }
      for (const note of notes) console.error(printable(`${status.pool}: ${note}`));
      print(flags, status);
    });
}

function notesOn({ previousOwner, state, reason }: PoolStatus): string[] {
  const notes = previousOwner ? [`taken over from ${who(previousOwner)}, which did not export.`] : [];
  if (reason) notes.push(`${state}: ${reason}`);
  return notes;
}

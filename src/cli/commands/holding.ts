// The commands that take a pool, keep it and give it up.
import type { Command } from 'commander';
import { refusal } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { parsePoolName } from '../../base/values.ts';
import { checkPool, clearPool } from '../../control/client.ts';
import { launchHolder } from '../../control/launch.ts';
import type { PoolStatus } from '../../control/messages.ts';
import { who } from '../../protocol/words.ts';
import { type ImportFlags, importRequest, withImportFlags } from '../import-flags.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';
import { describeResync, describeWriter } from '../status-lines.ts';
import { waiting } from '../waiting.ts';

export function addHolding(program: Command): void {
  withImportFlags(program.command('import'))
    .description('take a pool, unless it is alive on another node')
    .argument('<pool>')
    .option('--read-only', 'only show the data: write nothing, and leave the pool free for a writer elsewhere')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: ImportFlags & JsonFlag) => {
      const request = await importRequest(name, flags);
      const { status, already } = await waiting((options) => launchHolder(request, options));
      if (already) await (await import('../../operations/held-here.ts')).refuseNamesake(request, status);
      if (request.exclusive && status.sharing?.exclusive === false) {
        throw refusal(`cannot import ${status.pool} exclusively: this node shares it already. Export it first.`);
      }
      const notes = already ? ['it is already imported on this node, and keeps its settings.'] : notesOn(status);
      if (request.missingOk && status.state === 'degraded' && !already) {
        notes.push('--missing-ok: a node that sees only the missing devices is not noticed. Make sure that it is off.');
      }
      for (const note of notes) console.error(printable(`${status.pool}: ${note}`));
      print(flags, status);
    });

  program
    .command('export')
    .description('give a pool up, so that the next import need not wait')
    .argument('<pool>')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag) => {
      const pool = parsePoolName(name);
      const { exportPool } = await import('../../operations/export.ts');
      const { wasHeld, clean, warnings, writer } = await exportPool(pool);
      for (const warning of warnings) console.error(`${pool}: ${warning}`);
      if (!wasHeld) console.error(`${pool}: it is not imported on this node.`);
      else if (writer?.mayHaveWritten) console.error(`${pool}: its data may have changed while it was read here.`);
      else if (!clean && !writer)
        console.error(`${pool}: exported, but not marked clean on every disk. The next import may wait.`);
      print(flags, { pool, state: 'exported', wasHeld, clean, writer });
    });

  withImportFlags(program.command('run'))
    .description("import, run a command, export; the command's processes are killed before the lease can end")
    .usage('[options] <pool> -- <command...>')
    .argument('<pool>')
    .argument('<command...>')
    .action(async (name: string, command: string[], flags: ImportFlags) => {
      const request = await importRequest(name, flags);
      const { runWithPool } = await import('../../operations/run.ts');
      process.exitCode = await waiting((options, onHeld) => runWithPool(request, command, { ...options, onHeld }));
    });

  program
    .command('check')
    .description('succeed only if a fresh read of the disks, under a valid lease, shows this node as the owner')
    .argument('<pool>')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag) => print(flags, await checkPool(parsePoolName(name))));

  program
    .command('clear')
    .description('resume a suspended pool if nobody else has owned it, and reset its error counts')
    .argument('<pool>')
    .option('-m, --mmp', 'keep the error counts')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag & { mmp?: boolean }) =>
      print(flags, await clearPool(parsePoolName(name), flags.mmp ?? false)),
    );
}

function notesOn({ previousOwner, state, reason, pool, devices, writer }: PoolStatus): string[] {
  const notes = previousOwner ? [`taken over from ${who(previousOwner)}, which did not export.`] : [];
  if (writer && writer.state !== 'none') notes.push(`writer: ${describeWriter(writer)}.`);
  if (reason) notes.push(`${state}: ${reason}`);
  return [...notes, ...devices.flatMap((device) => describeResync(pool, device) ?? [])];
}

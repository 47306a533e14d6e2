// Every command of mmpctl. A command loads what it works with only when it runs.
import { Command } from 'commander';
import { version } from '../../package.json';
import { addAdopt } from './commands/adopt.ts';
import { addCheck, addClear } from './commands/check.ts';
import { addCreate } from './commands/create.ts';
import { addExport } from './commands/export.ts';
import { addImport } from './commands/import.ts';
import { addInspect } from './commands/inspect.ts';
import { addInstallAgents } from './commands/install-agents.ts';
import { addDoctor } from './commands/observe/doctor.ts';
import { addHistory } from './commands/observe/history.ts';
import { addIostat } from './commands/observe/iostat.ts';
import { addMetrics } from './commands/observe/metrics.ts';
import { addWatch } from './commands/observe/watch.ts';
import { addJoining, addLeaving, addOnline } from './commands/lifecycle/members.ts';
import { addProperties } from './commands/lifecycle/properties.ts';
import { addLabelclear, addWholePool } from './commands/lifecycle/whole-pool.ts';
import { addRun } from './commands/run.ts';
import { addStatus } from './commands/status.ts';

export function buildProgram(): Command {
  const program = new Command('mmpctl')
    .description('Keeps two machines from writing to one shared disk, by heartbeats on the disk itself.')
    .version(version)
    .exitOverride()
    .showHelpAfterError('See mmpctl help COMMAND.')
    .addHelpText('after', '\nExit codes: 0 done, 1 failed, 2 wrong usage, 16 in use by another node.');

  program.commandsGroup('Pools:');
  addCreate(program);
  addAdopt(program);
  addImport(program);
  addExport(program);
  addRun(program);
  addCheck(program);
  addClear(program);
  addWholePool(program);

  program.commandsGroup('Devices:');
  addJoining(program);
  addLeaving(program);
  addOnline(program);
  addLabelclear(program);

  program.commandsGroup('Properties:');
  addProperties(program);

  program.commandsGroup('Looking:');
  addStatus(program);
  addInspect(program);
  addWatch(program);
  addIostat(program);
  addHistory(program);
  addMetrics(program);
  addDoctor(program);

  program.commandsGroup('This node:');
  addInstallAgents(program);

  return program;
}

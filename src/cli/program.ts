// Every command of mmpctl. A command loads what it works with only when it runs.
import { Command } from 'commander';
import { version } from '../../package.json';
import { addAdopt } from './commands/adopt.ts';
import { addHolding } from './commands/holding.ts';
import { addInspect } from './commands/inspect.ts';
import { addInstallAgents } from './commands/install-agents.ts';
import { addMembers } from './commands/lifecycle/members.ts';
import { addNodes } from './commands/lifecycle/nodes.ts';
import { addProperties } from './commands/lifecycle/properties.ts';
import { addCreate, addWholePool } from './commands/lifecycle/whole-pool.ts';
import { addDoctor } from './commands/observe/doctor.ts';
import { addIostat } from './commands/observe/iostat.ts';
import { addReports } from './commands/observe/reports.ts';
import { addWatch } from './commands/observe/watch.ts';
import { addPacemaker } from './commands/pacemaker.ts';
import { addReservations } from './commands/reservations.ts';
import { addStatus } from './commands/status.ts';
import { addExamples } from './examples.ts';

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
  addPacemaker(program);
  addHolding(program);
  addWholePool(program);

  program.commandsGroup('Devices:');
  addMembers(program);

  program.commandsGroup('Nodes:');
  addNodes(program);

  program.commandsGroup('Properties:');
  addProperties(program);

  program.commandsGroup('Looking:');
  addStatus(program);
  addInspect(program);
  addReservations(program);
  addWatch(program);
  addIostat(program);
  addReports(program);
  addDoctor(program);

  program.commandsGroup('This node:');
  addInstallAgents(program);

  addExamples(program);
  return program;
}

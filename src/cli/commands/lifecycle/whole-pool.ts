// The commands that make and end pools out of other pools.
import type { Command } from 'commander';
import { devicePath } from '../../../pool/spec.ts';
import { parsePoolName } from '../../../values.ts';
import { JSON_FLAG, type JsonFlag, print } from '../../output.ts';
import { waiting } from '../../waiting.ts';
import { memberName, operate, poolCommand, type TargetFlags } from './operating.ts';

const MISSING_OK = ['--missing-ok', 'go on without some members; a node that sees only those is not noticed'] as const;

export function addWholePool(program: Command): void {
  poolCommand(program, 'split', 'make a new, exported pool of one leg of each mirror')
    .argument('<pool>')
    .argument('<newpool>')
    .argument('[member...]', 'the legs that go (default: the last of each mirror)')
    .action((pool: string, name: string, members: string[], flags: TargetFlags) =>
      operate(pool, { kind: 'split', name: parsePoolName(name), members: members.map(memberName) }, flags),
    );

  poolCommand(program, 'reguid', 'give a pool a new GUID, which makes a copy a pool of its own')
    .argument('<pool>')
    .option('--name <newpool>', 'give an exported pool a new name too')
    .option(...MISSING_OK)
    .action((pool: string, flags: TargetFlags & { name?: string }) => {
      const name = flags.name === undefined ? undefined : parsePoolName(flags.name);
      return operate(pool, { kind: 'reguid', name, missingOk: flags.missingOk }, flags);
    });

  poolCommand(program, 'destroy', 'end a pool and free its disks; the data on them is not touched')
    .argument('<pool>')
    .option('-f, --force', 'even if Pacemaker runs it; a pool that is in use is still refused')
    .option(...MISSING_OK)
    .action((pool: string, flags: TargetFlags & { force?: boolean }) =>
      operate(pool, { kind: 'destroy', force: flags.force }, flags),
    );
}

export function addLabelclear(program: Command): void {
  program
    .command('labelclear')
    .description('wipe the MMP labels from a disk')
    .argument('<device>')
    .option('-f, --force', "even a pool's member or a spare; a disk that is in use is still refused")
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag & { force?: boolean }) => {
      const path = devicePath(name);
      const { labelclear } = await import('../../../lifecycle/labelclear.ts');
      const label = await waiting((options) => labelclear(path, { ...options, force: flags.force ?? false }));
      print(flags, { path, guid: label?.deviceGuid, pool: label?.config?.name });
    });
}

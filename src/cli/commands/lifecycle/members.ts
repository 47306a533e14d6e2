// The commands that change which devices a pool has.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { printable } from '../../../base/text.ts';
import type { JoinFlags } from '../../../control/operation.ts';
import { devicePath, parseDevice, parseSpec } from '../../../settings/pool-spec.ts';
import { collect } from '../../import-flags.ts';
import { JSON_FLAG, type JsonFlag, print } from '../../output.ts';
import { waiting } from '../../waiting.ts';
import { memberName, operate, poolCommand, type TargetFlags } from './operating.ts';

type Flags = TargetFlags & JoinFlags;

const MEMBER = 'its path, its GUID, or its data under /dev/mmp';

export function addMembers(program: Command): void {
  joinCommand(program, 'add', 'add groups, log, cache or witness devices, or spares')
    .argument('<spec...>', 'as for create')
    .action((pool: string, words: string[], flags: Flags) =>
      operate(pool, { kind: 'add', spec: parseSpec(words), ...joinFlags(flags) }, flags),
    );

  joinCommand(program, 'attach', 'mirror a device, or widen its mirror or raidz group')
    .argument('<member>', MEMBER)
    .argument('<new>', 'a device, or LABELS=DATA')
    .action((pool: string, member: string, word: string, flags: Flags) => {
      const change = { member: memberName(member), device: parseDevice(word), ...joinFlags(flags) };
      return operate(pool, { kind: 'attach', ...change }, flags);
    });

  joinCommand(program, 'replace', 'replace a member; while its data is needed, both stay until it is detached')
    .argument('<member>', MEMBER)
    .argument('[new]', 'a device, LABELS=DATA, a spare, or "spare" for any (default: the new disk at the same path)')
    .action((pool: string, member: string, word: string | undefined, flags: Flags) => {
      const device = word === undefined || word === 'spare' ? word : parseDevice(word);
      return operate(pool, { kind: 'replace', member: memberName(member), device, ...joinFlags(flags) }, flags);
    });

  poolCommand(program, 'detach', 'take a leg off a mirror, release a spare, or finish a replacement')
    .argument('<member>', MEMBER)
    .action((pool: string, member: string, flags: Flags) =>
      operate(pool, { kind: 'detach', member: memberName(member) }, flags),
    );

  poolCommand(program, 'remove', 'remove idle spares or whole groups; no data is moved off them')
    .argument('<member...>', `${MEMBER}, or a group such as mirror-1`)
    .action((pool: string, members: string[], flags: Flags) =>
      operate(pool, { kind: 'remove', members: members.map(memberName) }, flags),
    );

  poolCommand(program, 'offline', 'stop using members, until they are brought online')
    .argument('<member...>', MEMBER)
    .action((pool: string, members: string[], flags: Flags) =>
      operate(pool, { kind: 'offline', members: members.map(memberName) }, flags),
    );

  poolCommand(program, 'online', 'check and claim members, and use them again')
    .argument('<member...>', MEMBER)
    .option('-e, --expand', 'use all of a device that has grown')
    .action((pool: string, members: string[], flags: Flags & { expand?: boolean }) =>
      operate(pool, { kind: 'online', members: members.map(memberName), expand: flags.expand }, flags),
    );

  poolCommand(program, 'resynced', 'say that the layer above has brought members up to date')
    .argument('<member...>', MEMBER)
    .action((pool: string, members: string[], flags: Flags) =>
      operate(pool, { kind: 'resynced', members: members.map(memberName) }, flags),
    );

  program
    .command('reopen')
    .description('look now for missing members of an imported pool, and for those that have grown')
    .argument('<pool>')
    .option('-d, --device <path>', 'look here too, until the export (repeats)', collect)
    .option(...JSON_FLAG)
    .action((pool: string, { device, json }: Flags) =>
      operate(pool, { kind: 'reopen', devices: device?.map((spec) => resolve(spec)) }, { json }),
    );

  program
    .command('labelclear')
    .description('wipe the MMP labels from a disk')
    .argument('<device>')
    .option('-f, --force', "even a pool's member or a spare; a disk that is in use is still refused")
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag & { force?: boolean }) => {
      const path = devicePath(name);
      const { labelclear } = await import('../../../operations/lifecycle/labelclear.ts');
      const { label, cleared, notes } = await waiting((options) =>
        labelclear(path, { ...options, force: flags.force ?? false }),
      );
      for (const note of notes) console.error(printable(`${path}: ${note}`));
      print(flags, { path, guid: label?.deviceGuid, pool: label?.config?.name, cleared, notes }, () =>
        cleared.map(({ key, path: lun }) => `Removed the key ${key} from ${lun}.`),
      );
    });
}

function joinCommand(program: Command, name: string, description: string): Command {
  return poolCommand(program, name, description)
    .option('-f, --force', 'overwrite old data; a disk that is in use is still refused')
    .option('--skip-cluster-check', 'do not ask the other nodes whether they see the new disk');
}

function joinFlags({ force, skipClusterCheck }: Flags): JoinFlags {
  return { force, skipClusterCheck };
}

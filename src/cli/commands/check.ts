import type { Command } from 'commander';
import { checkPool, clearPool } from '../../holder/client.ts';
import { parsePoolName } from '../../values.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';

export function addCheck(program: Command): void {
  program
    .command('check')
    .description('succeed only if a fresh read of the disks, under a valid lease, shows this node as the owner')
    .argument('<pool>')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag) => print(flags, await checkPool(parsePoolName(name))));
}

export function addClear(program: Command): void {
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

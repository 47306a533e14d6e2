import type { Command } from 'commander';
import { localPools, poolStatus } from '../../holder/client.ts';
import { parsePoolName } from '../../values.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';
import { statusLines } from '../status-lines.ts';

export function addStatus(program: Command): void {
  program
    .command('status')
    .description('show a pool on this node, or all of them')
    .argument('[pool]')
    .option(...JSON_FLAG)
    .action(async (name: string | undefined, flags: JsonFlag) => {
      if (name !== undefined) {
        const status = await poolStatus(parsePoolName(name));
        return print(flags, status, () => statusLines(status));
      }
      const all = await Promise.all(localPools().map((pool) => poolStatus(pool)));
      const pools = all.filter(({ state }) => state !== 'exported');
      print(flags, { pools }, () =>
        pools.length > 0 ? pools.flatMap((status) => ['', ...statusLines(status)]).slice(1) : ['no pools imported'],
      );
    });
}

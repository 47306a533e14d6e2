import type { Command } from 'commander';
import { parsePoolName } from '../../values.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';

export function addExport(program: Command): void {
  program
    .command('export')
    .description('give a pool up, so that the next import need not wait')
    .argument('<pool>')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag) => {
      const pool = parsePoolName(name);
      const { exportPool } = await import('../../holder/stop.ts');
      const { wasHeld, clean } = await exportPool(pool);
      if (!wasHeld) console.error(`${pool}: it is not imported on this node.`);
      else if (!clean)
        console.error(`${pool}: exported, but not marked clean on every disk. The next import may wait.`);
      print(flags, { pool, state: 'exported', wasHeld, clean });
    });
}

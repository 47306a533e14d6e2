import type { Command } from 'commander';
import { parseSpec } from '../../pool/spec.ts';
import { parseInterval, parsePoolName } from '../../values.ts';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';
import { waiting } from '../waiting.ts';

export function addCreate(program: Command): void {
  program
    .command('create')
    .description('label disks as a new pool, and leave it exported')
    .argument('<pool>')
    .argument(
      '<spec...>',
      'as for zpool create: DEVICE, mirror, raidzN, log, cache, spare; also witness DEVICE, and LABELS=DATA for existing data',
    )
    .option('--interval <ms>', 'the heartbeat interval (default: 1667)')
    .option('-f, --force', 'overwrite old data; a disk that is in use is still refused')
    .option(...JSON_FLAG)
    .action(async (name: string, words: string[], flags: JsonFlag & { interval?: string; force?: boolean }) => {
      const pool = parsePoolName(name);
      const spec = parseSpec(words);
      const intervalMs = flags.interval === undefined ? undefined : parseInterval('--interval', flags.interval);
      const { create } = await import('../../pool/create.ts');
      const plan = await waiting((options) => create(pool, spec, { ...options, intervalMs, force: flags.force }));
      const devices = plan.groups.flatMap((group) =>
        group.members.map(({ path, guid, layout }) => ({ path, guid, class: group.class, layout: layout.kind })),
      );
      const spares = plan.spares.map(({ path, guid }) => ({ path, guid }));
      print(flags, { pool, state: 'exported', guid: plan.guid, intervalMs: plan.intervalMs, devices, spares });
    });
}

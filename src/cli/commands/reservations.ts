import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { MmpError } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { parsePoolName } from '../../base/values.ts';
import { localPools } from '../../control/client.ts';
import type { KeyReport } from '../../operations/reservations/lun-keys.ts';
import type { LunReport, ReservationReport } from '../../operations/reservations/show.ts';
import { who } from '../../protocol/words.ts';
import { devicePath } from '../../settings/pool-spec.ts';
import { fields, print, table } from '../output.ts';
import { waiting } from '../waiting.ts';
import { targetCommand, type TargetFlags, whereFrom } from './lifecycle/operating.ts';

interface Flags extends TargetFlags {
  readonly clear?: boolean;
}

export function addReservations(program: Command): void {
  targetCommand(program, 'reservations', "show the keys on a pool's disks, and whose they are")
    .argument('<pool|path...>', 'one pool, or devices, folders and globs')
    .option('--clear', "remove the keys of the pool's dead owners; a pool that is in use is refused")
    .action(async (words: string[], flags: Flags) => {
      const { luns } = await run(words, flags);
      for (const { path, error } of luns) {
        if (error === undefined) continue;
        console.error(printable(`cannot read the keys of ${path}: ${error}`));
        process.exitCode = 1;
      }
    });
}

async function run(words: readonly string[], flags: Flags): Promise<ReservationReport> {
  const pool = poolAmong(words, flags);
  const target = pool === undefined ? undefined : { pool, ...whereFrom(flags) };
  if (target && flags.clear) {
    const { clearPool } = await import('../../operations/reservations/clear.ts');
    const report = await waiting((options) => clearPool(target, options));
    const removed = report.cleared.map(({ path, key }) => `Removed the key ${key} from ${path}.`);
    print(flags, report, () => [
      ...(removed.length > 0 ? removed : ['No key was removed.']),
      '',
      ...reportLines(report),
    ]);
    return report;
  }
  const { showPaths, showPool } = await import('../../operations/reservations/show.ts');
  const report = await (target ? showPool(target) : showPaths(words.map(devicePath)));
  print(flags, report, () => reportLines(report));
  return report;
}

/** A lone word is a pool, unless it leads to a device and nothing else speaks for a pool. */
function poolAmong([word = '', ...more]: readonly string[], { clear, device, guid }: Flags): string | undefined {
  const needsPool = clear || device !== undefined || guid !== undefined;
  if (more.length > 0 || /[/*?[]/.test(word)) {
    if (needsPool) throw new MmpError('usage', '--clear, -d and --guid go with the name of one pool, not with paths.');
    return undefined;
  }
  return needsPool || localPools().includes(word) || !existsSync(devicePath(word)) ? parsePoolName(word) : undefined;
}

export function reportLines({ pool, reservation, luns }: ReservationReport): string[] {
  const heading = fields([['pool', pool && `${pool}, with reservation=${reservation}`]]);
  return [heading, ...luns.map(lunLines)]
    .filter((lines) => lines.length > 0)
    .flatMap((lines, at) => (at > 0 ? ['', ...lines] : lines));
}

function lunLines(lun: LunReport): string[] {
  const { path, members, keys } = lun;
  const rows = keys.map((key) => [key.key, key.paths, key.holds ? 'yes' : 'no', whose(key)]);
  return [
    ...fields([
      ['disk', path],
      ['members', members.some((member) => member !== path) && members.join(', ')],
      ['state', stateOf(lun)],
    ]),
    ...(rows.length > 0 ? table([['KEY', 'PATHS', 'HOLDS', 'WHOSE'], ...rows]) : []).map((line) => `          ${line}`),
  ];
}

function stateOf({ supported, error, holder, allRegistrants, enforced }: LunReport): string {
  if (error !== undefined) return 'unknown';
  if (!supported) return 'it has no persistent reservations';
  if (holder === undefined) return 'not reserved: any node may write';
  if (enforced && allRegistrants) return 'enforced: only the nodes with these keys may write';
  return enforced ? 'enforced: only the holder may write' : 'reserved, but not for an owner of the pool alone';
}

function whose({ maker, node, cluster = '' }: KeyReport): string {
  if (node !== undefined) return who({ node, cluster });
  if (maker === 'ocf-mmp') return 'ocf-mmp, on a node that these labels do not name';
  return maker === 'unknown' ? 'other software' : `probably ${maker}`;
}

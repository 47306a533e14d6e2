import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { MmpError } from '../../base/errors.ts';
import { parsePoolName } from '../../base/values.ts';
import { stableNames } from '../../linux/stable-names.ts';
import type { Adoption, AdoptOptions } from '../../operations/adopt/adopt.ts';
import { parseInterval } from '../../settings/pool-parameters.ts';
import { devicePath } from '../../settings/pool-spec.ts';
import { DEVICE_FLAG, devicesOf } from '../import-flags.ts';
import { JSON_FLAG, type JsonFlag, print, table } from '../output.ts';
import { noteReservation, RESERVATION_FLAG, type ReservationFlag, wantedReservation } from '../reservation-flag.ts';
import { waiting } from '../waiting.ts';

interface AdoptFlags extends JsonFlag, ReservationFlag, Pick<AdoptOptions, 'missingOk' | 'skipClusterCheck'> {
  readonly device?: string[];
  readonly interval?: string;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

export function addAdopt(program: Command): void {
  program
    .command('adopt')
    .description("guard an existing ZFS pool from its disks' partitions 9, or follow it after a change of disks")
    .argument('<pool>', 'the name of the ZFS pool')
    .option(...DEVICE_FLAG)
    .option('--interval <ms>', 'the heartbeat interval of a new pool (default: 1667)')
    .option(...RESERVATION_FLAG)
    .option('-y, --yes', 'carry the plan out without asking')
    .option('-n, --dry-run', 'only show the plan')
    .option(
      '--missing-ok',
      'change an exported pool without a quorum; a node that sees only the missing devices is not noticed',
    )
    .option('--skip-cluster-check', 'do not ask the other nodes whether they see the new disks')
    .option(...JSON_FLAG)
    .action(run);
}

async function run(name: string, flags: AdoptFlags): Promise<void> {
  const pool = parsePoolName(name);
  const intervalMs = flags.interval === undefined ? undefined : parseInterval('--interval', flags.interval);
  const reservation = wantedReservation(flags);
  const specs = (await devicesOf(pool, flags)).map(devicePath);
  const { adopt, previewAdoption } = await import('../../operations/adopt/adopt.ts');
  const plan = await previewAdoption(pool, specs, reservation);
  if (!flags.json) print(flags, plan, () => planLines(plan));
  if (plan.action === 'none' || flags.dryRun) {
    const outcome = plan.action === 'none' ? `${pool} matches its ZFS pool already.` : 'Nothing was written.';
    return print(flags, { ...plan, applied: false }, () => [outcome, ...(flags.dryRun ? [] : nextImportLines(plan))]);
  }
  if (!flags.yes && (flags.json || !(await agrees()))) {
    throw new MmpError('cancelled', `nothing was written. To carry the plan for ${pool} out, give --yes.`);
  }
  const { missingOk, skipClusterCheck } = flags;
  const settings = { intervalMs, reservation, missingOk, skipClusterCheck };
  const done = await waiting((options) => adopt(plan, specs, { ...options, ...settings }));
  noteReservation(pool, done);
  const names = await stableNames(done.labelPaths);
  print(flags, { ...done, applied: true }, () => [...closingLines(done, names), ...nextImportLines(done)]);
}

function planLines({ pool, zfsGuid, devices, notes, reservation, reservationReason }: Adoption): string[] {
  const rows = devices.map(({ class: deviceClass = '-', group = '-', data, path = '-', offline, action }) => {
    const deed = action === 'add' && offline ? 'add, offline' : action;
    return [deviceClass, group, data, path, deed];
  });
  return [
    `The ZFS pool ${pool} has GUID ${zfsGuid}. Only the devices under LABELS are written.`,
    '',
    ...table([['CLASS', 'GROUP', 'DATA', 'LABELS', 'PLAN'], ...rows]),
    '',
    `Reservations will be ${reservation}${reservationReason ? `, because ${reservationReason}` : ''}.`,
    ...notes,
  ];
}

function closingLines({ pool, action, labelPaths, notes }: Adoption, names: readonly (string | undefined)[]): string[] {
  if (action === 'update') return [...notes, `${pool} matches its ZFS pool again.`];
  return [
    `${pool} is adopted. From now on, import it this way on every node:`,
    `  mmpctl import ${pool} ${labelPaths.map((path, at) => `-d ${names[at] ?? path}`).join(' ')}`,
    `  zpool import -d /dev/mmp/${pool} -o cachefile=none ${pool}`,
    ...labelPaths.flatMap((path, at) =>
      names[at] ? [] : `${path} has no stable name here. It may have another name on another node, or after a reboot.`,
    ),
  ];
}

function nextImportLines({ nextZfsImport }: Adoption): string[] {
  if (!nextZfsImport) return [];
  return [
    'ZED activates a spare only for a disk that it can name. So import the ZFS pool once in this way:',
    `  ${nextZfsImport}`,
  ];
}

async function agrees(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const lines = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write('Carry this out? [y/N] ');
  const [answer] = (await Promise.race([once(lines, 'line'), once(lines, 'close')])) as [string?];
  lines.close();
  return /^y(es)?$/i.test(answer?.trim() ?? '');
}

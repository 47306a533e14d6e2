import type { Command } from 'commander';
import { printable } from '../../base/text.ts';
import type { DeviceReport } from '../../operations/inspect.ts';
import { who } from '../../protocol/words.ts';
import { devicePath } from '../../settings/pool-spec.ts';
import { JSON_FLAG, type JsonFlag, print, table, wallTime } from '../output.ts';
import { waiting } from '../waiting.ts';

export function addInspect(program: Command): void {
  program
    .command('inspect')
    .description('say what disks hold and whether any node is using them; never writes')
    .argument('<device...>', 'devices, image files, folders or globs')
    .option('--no-wait', 'look once, and say unknown where only watching would tell')
    .option(...JSON_FLAG)
    .action(async (specs: string[], flags: JsonFlag & { wait: boolean }) => {
      const { inspect } = await import('../../operations/inspect.ts');
      const { realStorage } = await import('../../operations/reservations/found-pool.ts');
      const inspection = await waiting((options) =>
        inspect(specs.map(devicePath), { ...options, wait: flags.wait, makeStorage: realStorage }),
      );
      const heading = ['DEVICE', 'CONTENT', 'POOL', 'POOL GUID', 'ACTIVITY', 'OWNER', 'LAST WRITE', 'ENFORCED'];
      const notes = inspection.devices.flatMap(notesOn);
      print(flags, inspection, () => [...table([heading, ...inspection.devices.flatMap(rows)]), ...notes]);
      for (const { path, error } of inspection.devices) {
        if (error === undefined) continue;
        console.error(printable(`cannot read ${path}: ${error}`));
        process.exitCode = 1;
      }
    });
}

function notesOn({ path, note, activity, reservation, owners, occupants = [], evicted }: DeviceReport): string[] {
  // An export releases the disks.
  const isAmiss = reservation?.property === 'on' && !reservation.enforced && activity !== 'clean';
  const notes = [note, isAmiss && `the storage does not enforce the pool: ${reservation.reason}`];
  const places = occupants.map(({ place, ...owner }) => `${who({ cluster: '', ...owner })} in place ${place}`);
  if (owners) notes.push(`it may have ${owners} owners, and has ${places.join(', ') || 'none in a place'}`);
  if (evicted) notes.push(`${evicted.join(', ')} may not import it until mmpctl readmit`);
  return notes.flatMap((each) => (each ? `${path}: ${each}.` : []));
}

function rows(device: DeviceReport): string[][] {
  const partitions = (device.partitions ?? []).map((part) => ({ ...part, path: `  partition ${part.number}` }));
  return [device, ...partitions].map(row);
}

function row({ path, content, pool, poolGuid, destroyed, activity, owner, reservation }: DeviceReport): string[] {
  return [
    path,
    content,
    destroyed ? `${pool} (destroyed)` : (pool ?? '-'),
    poolGuid ?? '-',
    activity,
    owner ? who({ cluster: '', ...owner }) : '-',
    owner?.lastWriteWallMs ? wallTime(owner.lastWriteWallMs) : '-',
    reservation ? enforcedFor(reservation) : '-',
  ];
}

export function enforcedFor(reservation: NonNullable<DeviceReport['reservation']>): string {
  const names = (reservation.holders ?? [reservation]).map(({ node, key }) => node ?? key);
  return reservation.enforced ? `for ${[...new Set(names)].sort().join(', ')}` : 'no';
}

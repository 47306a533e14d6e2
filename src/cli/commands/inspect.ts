import type { Command } from 'commander';
import type { DeviceReport } from '../../pool/inspect.ts';
import { devicePath } from '../../pool/spec.ts';
import { printable } from '../../text.ts';
import { who } from '../../protocol/words.ts';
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
      const { inspect } = await import('../../pool/inspect.ts');
      const inspection = await waiting((options) => inspect(specs.map(devicePath), { ...options, wait: flags.wait }));
      const heading = ['DEVICE', 'CONTENT', 'POOL', 'POOL GUID', 'ACTIVITY', 'OWNER', 'LAST WRITE'];
      const notes = inspection.devices.flatMap(({ path, note }) => (note ? `${path}: ${note}.` : []));
      print(flags, inspection, () => [...table([heading, ...inspection.devices.flatMap(rows)]), ...notes]);
      for (const { path, error } of inspection.devices) {
        if (error === undefined) continue;
        console.error(printable(`cannot read ${path}: ${error}`));
        process.exitCode = 1;
      }
    });
}

function rows(device: DeviceReport): string[][] {
  const partitions = (device.partitions ?? []).map((part) => ({ ...part, path: `  partition ${part.number}` }));
  return [device, ...partitions].map(row);
}

function row({ path, content, pool, poolGuid, destroyed, activity, owner }: DeviceReport): string[] {
  return [
    path,
    content,
    destroyed ? `${pool} (destroyed)` : (pool ?? '-'),
    poolGuid ?? '-',
    activity,
    owner ? who({ cluster: '', ...owner }) : '-',
    owner?.lastWriteWallMs ? wallTime(owner.lastWriteWallMs) : '-',
  ];
}

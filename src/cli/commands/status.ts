import type { Command } from 'commander';
import { parsePoolName } from '../../base/values.ts';
import { localStatuses, poolStatus } from '../../control/client.ts';
import { type Alarm, runningController } from '../../control/controller-state.ts';
import { withGate } from '../../operations/secure-gate.ts';
import { fields, JSON_FLAG, type JsonFlag, print, wallTime } from '../output.ts';
import { statusLines } from '../status-lines.ts';

export function addStatus(program: Command): void {
  program
    .command('status')
    .description('show a pool on this node, or all of them')
    .argument('[pool]')
    .option(...JSON_FLAG)
    .action(async (name: string | undefined, flags: JsonFlag) => {
      const alarms = runningController()?.alarms ?? [];
      if (name !== undefined) {
        const status = await withGate(await poolStatus(parsePoolName(name)));
        const own = alarms.filter(({ pool }) => pool === status.pool);
        return print(flags, { ...status, alarms: own }, () => [...alarmLines(own), ...statusLines(status)]);
      }
      const pools = await Promise.all((await localStatuses()).map(withGate));
      print(flags, { pools, alarms }, () => [
        ...alarmLines(alarms),
        ...(pools.length > 0
          ? pools.flatMap((status) => ['', ...statusLines(status)]).slice(1)
          : ['no pools imported']),
      ]);
    });
}

function alarmLines(alarms: readonly Alarm[]): string[] {
  return alarms.flatMap(({ message, sinceWallMs, response }) => [
    ...fields([
      ['ALARM', message],
      ['since', wallTime(sinceWallMs)],
      ['response', response],
    ]),
    '',
  ]);
}

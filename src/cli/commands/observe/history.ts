import type { Command } from 'commander';
import { poolHistory } from '../../../holder/client.ts';
import type { History } from '../../../holder/messages.ts';
import { parsePoolName } from '../../../values.ts';
import { JSON_FLAG, type JsonFlag, print, wallTime } from '../../output.ts';

export function addHistory(program: Command): void {
  program
    .command('history')
    .description('show the recent heartbeats and events of a pool on this node')
    .argument('<pool>')
    .option('-e, --events', 'leave out the heartbeats')
    .option(...JSON_FLAG)
    .action(async (name: string, flags: JsonFlag & { events?: boolean }) => {
      const pool = parsePoolName(name);
      const { beats, events } = await poolHistory(pool);
      const history = { pool, beats: flags.events ? [] : beats, events };
      print(flags, history, () => lines(history));
    });
}

function lines({ beats, events }: History): string[] {
  const beatEntries = beats.map(({ wallTimeMs, seq, durationMs, lateMs }) => {
    const late = lateMs >= 10 ? `, and began ${Math.round(lateMs)} ms late` : '';
    return { wallTimeMs, level: 'beat', message: `${seq} took ${durationMs.toFixed(1)} ms${late}` };
  });
  return [...beatEntries, ...events]
    .sort((a, b) => a.wallTimeMs - b.wallTimeMs)
    .map(({ wallTimeMs, level, message }) => `${wallTime(wallTimeMs)}  ${level.padEnd(5)}  ${message}`);
}

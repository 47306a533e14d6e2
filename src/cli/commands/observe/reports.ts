// The commands that print one report about this node or its cluster.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { parsePoolName } from '../../../base/values.ts';
import { poolHistory } from '../../../control/client.ts';
import type { History } from '../../../control/messages.ts';
import { collectMetrics, parseMetricsFile, writeMetrics } from '../../../operations/metrics.ts';
import { JSON_FLAG, type JsonFlag, print, wallTime } from '../../output.ts';

export function addReports(program: Command): void {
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
      print(flags, history, () => historyLines(history));
    });

  program
    .command('metrics')
    .description("print this node's metrics in Prometheus's text format")
    .option('-o, --output <file>', "replace this .prom file in one step, for the node exporter's textfile collector")
    .action(async ({ output }: { output?: string }) => {
      if (output === undefined) process.stdout.write(await collectMetrics());
      else await writeMetrics(parseMetricsFile('--output', resolve(output)));
    });
}

function historyLines({ beats, events }: History): string[] {
  const beatEntries = beats.map(({ wallTimeMs, seq, durationMs, lateMs }) => {
    const late = lateMs >= 10 ? `, and began ${Math.round(lateMs)} ms late` : '';
    return { wallTimeMs, level: 'beat', message: `${seq} took ${durationMs.toFixed(1)} ms${late}` };
  });
  return [...beatEntries, ...events]
    .sort((a, b) => a.wallTimeMs - b.wallTimeMs)
    .map(({ wallTimeMs, level, message }) => `${wallTime(wallTimeMs)}  ${level.padEnd(5)}  ${message}`);
}

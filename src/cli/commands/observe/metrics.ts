import type { Command } from 'commander';
import { parseMetricsFile, writeMetrics } from '../../../metrics/file.ts';
import { collectMetrics } from '../../../metrics/metrics.ts';
import { resolve } from 'node:path';

export function addMetrics(program: Command): void {
  program
    .command('metrics')
    .description("print this node's metrics in Prometheus's text format")
    .option('-o, --output <file>', "replace this .prom file in one step, for the node exporter's textfile collector")
    .action(async ({ output }: { output?: string }) => {
      if (output === undefined) process.stdout.write(await collectMetrics());
      else await writeMetrics(parseMetricsFile('--output', resolve(output)));
    });
}

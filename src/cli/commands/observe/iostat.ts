import type { Command } from 'commander';
import { MmpError } from '../../../base/errors.ts';
import { parsePoolName } from '../../../base/values.ts';
import { poolStatus } from '../../../control/client.ts';
import type { DeviceStatus, PoolStatus } from '../../../control/messages.ts';
import { seconds } from '../../../protocol/words.ts';
import { JSON_FLAG, type JsonFlag, table } from '../../output.ts';
import { parseSeries, printReport, runSeries } from './series.ts';

type Counter = 'reads' | 'writes' | 'readErrors' | 'writeErrors';
type Row = Pick<DeviceStatus, Counter | 'path' | 'guid' | 'state' | 'readLatencyMs' | 'writeLatencyMs'>;

const HEADING = ['DEVICE', 'STATE', 'READS', 'WRITES', 'READ ERR', 'WRITE ERR', 'READ MS', 'WRITE MS'];

export function addIostat(program: Command): void {
  program
    .command('iostat')
    .description("show the heartbeats' latency and errors by device, and the lease that is left")
    .argument('<pool>')
    .argument('[interval]', 'repeat every so many seconds, with the counts since the report before')
    .argument('[count]', 'stop after this many reports')
    .option(...JSON_FLAG)
    .action(async (name: string, interval: string | undefined, count: string | undefined, flags: JsonFlag) => {
      const pool = parsePoolName(name);
      let before: PoolStatus | undefined;
      await runSeries(interval === undefined ? { periodMs: 0, count: 1 } : parseSeries(interval, count), async () => {
        const status = await heldStatus(pool);
        report(flags, status, before);
        before = status;
      });
    });
}

async function heldStatus(pool: string): Promise<PoolStatus> {
  const status = await poolStatus(pool);
  if (status.leaseLeftMs !== undefined) return status;
  const state = status.state === 'importing' ? 'still being imported' : 'not imported on this node';
  throw new MmpError('failed', `cannot show the I/O of ${pool}: ${status.reason ?? `it is ${state}.`}`);
}

function report(flags: JsonFlag, status: PoolStatus, before: PoolStatus | undefined): void {
  const { pool, state, leaseLeftMs = 0, intervalMs, seq } = status;
  const earlier = new Map(before?.openId === status.openId ? before?.devices.map((it) => [it.guid, it]) : []);
  const devices = status.devices.map((device) => rowOf(device, earlier.get(device.guid)));
  printReport(flags, { pool, wallTimeMs: Date.now(), state, leaseLeftMs, intervalMs, seq, devices }, () => [
    ...(before ? [''] : []),
    `${pool}: ${state}, lease ${seconds(leaseLeftMs)} left, beat ${seq}, every ${intervalMs} ms`,
    ...table([HEADING, ...devices.map(cells)]),
  ]);
}

function rowOf(device: DeviceStatus, before: DeviceStatus | undefined): Row {
  const { path, guid, state, readLatencyMs, writeLatencyMs } = device;
  // A count that has fallen was reset, by `mmpctl clear` or because the device was opened anew.
  const since = (counter: Counter): number =>
    before && device[counter] >= before[counter] ? device[counter] - before[counter] : device[counter];
  const [reads, writes] = [since('reads'), since('writes')];
  const errors = { readErrors: since('readErrors'), writeErrors: since('writeErrors') };
  return { path, guid, state, reads, writes, ...errors, readLatencyMs, writeLatencyMs };
}

function cells(row: Row): (string | number)[] {
  const latencies = [row.readLatencyMs, row.writeLatencyMs].map((ms) => (ms?.toFixed(1) ?? '-').padStart(7));
  return [row.path, row.state, row.reads, row.writes, row.readErrors, row.writeErrors, ...latencies];
}

import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { MmpError } from '../../../base/errors.ts';
import { parsePoolName } from '../../../base/values.ts';
import { type Readiness, type SharedReadiness, runningController } from '../../../control/controller-state.ts';
import { POLL_MS } from '../../../protocol/timing.ts';
import { seconds, who } from '../../../protocol/words.ts';
import type { ImportNeeds } from '../../../settings/request.ts';
import { DEVICE_FLAG, importRequest, type ImportFlags } from '../../import-flags.ts';
import { JSON_FLAG, type JsonFlag, wallTime } from '../../output.ts';
import { parseSeries, printReport, runSeries, type Series } from './series.ts';

type Flags = JsonFlag & Pick<ImportFlags, 'device' | 'guid'>;

export function addWatch(program: Command): void {
  program
    .command('watch')
    .description("follow a pool's heartbeats, and shorten this node's wait at a takeover; never writes to a disk")
    .argument('<pool>')
    .argument('[interval]', 'seconds between reports', '1')
    .argument('[count]', 'stop after this many reports')
    .option(...DEVICE_FLAG)
    .option('--guid <guid>', 'pick one of several pools with this name')
    .option(...JSON_FLAG)
    .action(async (name: string, interval: string, count: string | undefined, flags: Flags) => {
      const series = parseSeries(interval, count);
      await watch(await queryOf(parsePoolName(name), flags), series, flags);
    });
}

/** In a cluster, the controller knows where the disks are. */
async function queryOf(pool: string, flags: Flags): Promise<ImportNeeds> {
  const known = runningController()?.pools.find((watched) => watched.pool === pool)?.query;
  const given = { device: flags.device ?? known?.devices.slice(), guid: flags.guid ?? known?.guid };
  const { devices, guid } = await importRequest(pool, given, 'watch');
  return { ...known, pool, devices: devices.map((spec) => resolve(spec)), guid };
}

async function watch(query: ImportNeeds, series: Series, flags: JsonFlag): Promise<void> {
  const [{ Helper }, { Standby }] = await Promise.all([
    import('../../../linux/helper.ts'),
    import('../../../standby/standby.ts'),
  ]);
  const helper = await Helper.start();
  const standby = new Standby(helper, query);
  const stop = new AbortController();
  let failure: MmpError | undefined;
  helper.onExit((cause) => {
    failure = new MmpError('failed', `cannot watch ${query.pool}: the I/O helper has ended (${cause})`);
    stop.abort();
  });

  async function report(): Promise<void> {
    while (standby.readiness().importable === undefined && !stop.signal.aborted) await sleep(POLL_MS / 4);
    const [readiness, wallTimeMs, { recordProblem }] = [standby.readiness(), Date.now(), standby];
    const warning = recordProblem ? `; an import cannot count this time: ${recordProblem}` : '';
    const evicted = readiness.evicted ? `; evicted: ${readiness.evicted.join(', ')}` : '';
    printReport(flags, { pool: query.pool, wallTimeMs, ...readiness, recordProblem }, () => [
      `${wallTime(wallTimeMs)}  ${readiness.activity.padEnd(7)}  ${describe(readiness)}${evicted}${warning}`,
    ]);
    process.exitCode = readiness.importable === false ? 1 : 0;
  }
  try {
    await Promise.all([standby.run(stop.signal), runSeries(series, report, stop)]);
  } finally {
    stop.abort();
    await helper.stop();
  }
  if (failure) throw failure;
}

function describe({ activity, owner, quietMs = 0, waitLeftMs = 0, ...rest }: Readiness): string {
  const name = owner ? who(owner) : 'the last owner';
  const seen = rest.reason ?? `${rest.devicesSeen} of ${rest.devicesWanted} devices`;
  if (rest.sharing && activity !== 'unknown') {
    const places = describePlaces(rest.sharing, name);
    return activity === 'local' ? `imported on this node; ${places}` : `${places}; ${seen}`;
  }
  switch (activity) {
    case 'active':
      return `in use by ${name}, beat ${owner?.seq}, seen ${seconds(quietMs)} ago; ${seen}`;
    case 'quiet':
      return `nothing from ${name} for ${seconds(quietMs)}: an import would wait ${seconds(waitLeftMs)}; ${seen}`;
    case 'idle':
      return `nothing from ${name} for ${seconds(quietMs)}: an import would not wait; ${seen}`;
    case 'clean':
      return `exported by ${name}; ${seen}`;
    case 'local':
      return 'imported on this node';
    case 'unknown':
      return rest.reason ?? 'looking for the disks';
  }
}

function describePlaces({ owners, exclusive, free, occupants }: SharedReadiness, latest: string): string {
  if (exclusive) return `${latest} has it exclusively`;
  const names = occupants.map(
    (owner) => `${who(owner)} ${owner.state === 'silent' ? 'is silent ' : ''}in place ${owner.place}`,
  );
  return [`${free} of ${owners} places free`, ...names].join(', ');
}

// Finds a pool's disks for an import, and waits for those that are late, as after a boot or a login to the array.
import type { Logger } from 'pino';
import { sleepUntil } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import type { ImportProgress } from '../control/messages.ts';
import { discover, type Discovery, NoSuchPoolError } from '../disks/discover.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper } from '../linux/helper.ts';
import { dataShortfall } from '../probe/data-id.ts';
import { membersOf } from '../protocol/config.ts';
import { refuseUnusable } from '../protocol/import-pool.ts';
import { quorumOf } from '../protocol/quorum.ts';
import { DEVICE_GRACE_MS } from '../protocol/timing.ts';
import type { ImportRequest } from '../settings/request.ts';
import { BesideData } from './beside.ts';

const PAUSE_MS = 250;
/** Of the time limit, for the last search and for saying what it lacked. */
const RESERVE_MS = 2000;

export interface FoundPool extends Discovery {
  readonly beside: BesideData;
}

export interface Search {
  readonly signal: AbortSignal;
  readonly log: Logger;
  readonly onProgress: (progress: ImportProgress) => void;
}

/** The caller's time limit has been running since this process was started. */
export function deadlineOf({ timeoutMs = Infinity }: ImportRequest): number {
  return bootClock.nowMs() - process.uptime() * 1000 + timeoutMs;
}

/** What the last search found, which need not be enough. */
export async function awaitDevices(helper: Helper, request: ImportRequest, search: Search): Promise<FoundPool> {
  const { signal, onProgress, log } = search;
  onProgress({ phase: 'scanning' });
  const besideOf = ({ disks }: Discovery): BesideData =>
    new BesideData(helper, [...request.devices, ...[...disks.values()].map(({ path }) => path)], log);
  const untilMs = Math.min(bootClock.nowMs() + (request.deviceWaitMs ?? 0), deadlineOf(request) - RESERVE_MS);
  let graceUntilMs: number | undefined;
  for (let told = ''; ;) {
    const startMs = bootClock.nowMs();
    /** For another search that takes as long as this one. */
    const hasTime = (): boolean => 2 * bootClock.nowMs() - startMs < untilMs;
    let missing = `the disks of ${request.pool}`;
    try {
      // A disk that is slow to open would be left behind by one short search after another.
      const graceMs = graceUntilMs && Math.min(graceUntilMs, untilMs) - startMs;
      const discovery = await discover(helper, request, { writable: !request.readOnly, graceMs });
      refuseUnusable(discovery.config);
      const found = { ...discovery, beside: besideOf(discovery) };
      await found.beside.locate(found.config);
      const late = lateDevices(found);
      graceUntilMs = isEnough(found) ? (graceUntilMs ?? startMs + DEVICE_GRACE_MS) : undefined;
      if (late.length === 0 || !hasTime() || bootClock.nowMs() >= (graceUntilMs ?? Infinity)) return found;
      missing = late.length > 3 ? `${late.length} disks` : late.join(', ');
      for (const disk of found.disks.values()) void disk.close();
    } catch (error) {
      if (!(error instanceof NoSuchPoolError && error.mayAppear && hasTime())) throw error;
    }
    if (missing !== told) log.info(`waiting for ${missing}`);
    told = missing;
    onProgress({ phase: 'devices-late', missing });
    await sleepUntil(bootClock, bootClock.nowMs() + PAUSE_MS);
    if (signal.aborted) throw new MmpError('cancelled', 'cancelled');
  }
}

/** By the names that they had. A member that is recorded as faulted or offline is not waited for. */
function lateDevices({ config, disks, beside, scan, problems }: FoundPool): string[] {
  return membersOf(config.groups).flatMap(({ guid, standing, path, layout }) => {
    if (standing !== 'active') return [];
    if (!disks.has(guid)) return scan.isFinal && problems.length === 0 ? [] : path;
    return layout.kind === 'beside' && !beside.paths.has(layout.dataId) ? layout.dataPath : [];
  });
}

function isEnough({ config, disks, beside }: FoundPool): boolean {
  return quorumOf(config).admits(new Set(disks.keys())) && dataShortfall(config, beside.paths) === undefined;
}

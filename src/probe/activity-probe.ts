// Watches one device or partition for the signs that ZFS, ext4, sfex and our own holders give of a live user.
import { allOf, sleepUntil } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import { looksLikeZfsConfig, ZFS_CONFIG_OFFSET, zfsLabelOffsets } from '../format/foreign/zfs-label.ts';
import { PAGE_BYTES } from '../format/geometry.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Patience } from '../protocol/activity-check.ts';
import { POLL_MS } from '../protocol/timing.ts';
import { readExt4Trace } from './ext4-trace.ts';
import { readMmpTrace } from './mmp-trace.ts';
import { naming, type Region } from '../disks/region.ts';
import { readSfexTrace } from './sfex-trace.ts';
import { movedTrace, type Trace } from './trace.ts';
import { readZfsLabels, zfsTrace } from './zfs-trace.ts';

/** From the most telling to the least: several devices are as the first of these that any of them is. */
export const ACTIVITIES = ['active', 'unknown', 'idle', 'clean'] as const;
export type Activity = (typeof ACTIVITIES)[number];

/** A wait comes from a disk, so it needs a bound. */
export const MAX_WAIT_MS = 600_000;

export class ActivityProbe {
  /** As last read. */
  traces: readonly Trace[] = [];
  /** What was last seen to be written to. */
  moved: Trace | undefined;
  /** Nothing was written between these two times. */
  sinceMs = Infinity;
  untilMs = -Infinity;

  /** `withOwn`: whether our own labels count too. */
  constructor(
    readonly region: Region,
    private readonly withOwn: boolean,
  ) {}

  get quietMs(): number {
    return Math.max(0, this.untilMs - this.sinceMs);
  }

  async look(): Promise<void> {
    const startMs = bootClock.nowMs();
    const traces = await readTraces(this.region, this.withOwn);
    const first = this.sinceMs === Infinity;
    const moved = first ? undefined : movedTrace(this.traces, traces);
    if (first || moved) this.sinceMs = bootClock.nowMs();
    this.moved = moved ?? this.moved;
    this.traces = traces;
    this.untilMs = startMs;
  }

  activityOf(trace: Trace): Activity {
    if (trace.use === 'released') return 'clean';
    if (this.moved?.format === trace.format) return 'active';
    const seenWhole = trace.fingerprints.every(Boolean);
    return trace.use === 'beating' && seenWhole && this.quietMs >= trace.waitMs ? 'idle' : 'unknown';
  }
}

export interface ProbeTerms extends Pick<Patience, 'signal' | 'onProgress'> {
  /** How long a trace must be quiet. By default, as long as its format asks. */
  readonly waitMs?: (trace: Trace) => number;
  /** By default, a failed read ends the watch. */
  readonly look?: (probe: ActivityProbe) => Promise<void>;
}

/** Looks again and again until something has moved, and returns where, or until all has been quiet for long enough. */
export async function keepWatch(
  probes: Iterable<ActivityProbe>,
  terms: ProbeTerms,
): Promise<ActivityProbe | undefined> {
  const { waitMs = (trace) => trace.waitMs, look = (probe) => naming(probe.region.name, probe.look()) } = terms;
  for (let pauseMs = POLL_MS; ;) {
    const moved = [...probes].find((probe) => probe.moved);
    if (moved) return moved;
    if (terms.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    const waits = [...probes]
      .flatMap((probe) => probe.traces.map((trace) => ({ probe, trace, totalMs: waitMs(trace) })))
      .map((wait) => ({ ...wait, leftMs: wait.totalMs - wait.probe.quietMs }))
      .filter(({ leftMs }) => leftMs > 0)
      .sort((a, b) => b.leftMs - a.leftMs);
    if (!waits[0]) return undefined;
    const { trace, leftMs, totalMs } = waits[0];
    terms.onProgress?.({ phase: 'waiting', owner: trace.owner?.node, leftMs, totalMs });
    await sleepUntil(bootClock, bootClock.nowMs() + Math.min(pauseMs, leftMs));
    const startMs = bootClock.nowMs();
    await allOf([...new Set(waits.map(({ probe }) => probe))].map(look));
    pauseMs = restMs(startMs);
  }
}

/** The pause after a round of looks. It grows with their cost, so that hundreds of disks crowd out no heartbeat. */
export function restMs(roundStartMs: number): number {
  return Math.min(Math.max(POLL_MS, 3 * (bootClock.nowMs() - roundStartMs)), 2000);
}

/** Five pages tell which formats to read in full. Our headers lie where ZFS has its configurations. */
async function readTraces(region: Region, withOwn: boolean): Promise<Trace[]> {
  if (region.readableBytes < PAGE_BYTES) return [];
  const offsets = zfsLabelOffsets(region.readableBytes).map((offset) => offset + ZFS_CONFIG_OFFSET);
  const [start, ...results] = await region.readEach([
    { offset: 0, length: PAGE_BYTES },
    ...offsets.map((offset) => ({ offset, length: PAGE_BYTES })),
  ]);
  const pages = results.flatMap((page, at): [number, Buffer][] =>
    page instanceof Error ? [] : [[offsets[at] ?? 0, page]],
  );
  const zfs = pages.some(([, page]) => looksLikeZfsConfig(page)) ? zfsTrace(await readZfsLabels(region)) : undefined;
  // ZFS has four copies and can spare a sector. Anywhere else, what cannot be read may be the very sign.
  const error = [start, ...results].find((result) => result instanceof Error);
  if (error && (!zfs || zfs.damage)) throw error;
  const ext4 = start instanceof Buffer ? await readExt4Trace(region, start) : undefined;
  const sfex = start instanceof Buffer ? await readSfexTrace(region, start) : undefined;
  const own = withOwn ? await readMmpTrace(region, pages) : undefined;
  return [zfs, ext4, sfex, own].filter((trace) => trace !== undefined);
}

// What disks hold, who last had them, and whether they are in use now. Read only, from any node.
import { bootClock } from '../devices/boot-clock.ts';
import { Helper } from '../devices/helper.ts';
import { LabelledDisk } from '../devices/labelled-disk.ts';
import { expandSpecs, isNoDisk } from '../devices/scan.ts';
import { messageOf, MmpError } from '../errors.ts';
import { ACTIVITIES, type Activity } from '../foreign/lookout.ts';
import { type Survey, survey } from '../foreign/survey.ts';
import type { LaunchOptions } from '../holder/launch.ts';
import { mayBeOwned } from '../protocol/activity-check.ts';
import { sleepUntil } from '../protocol/concurrency.ts';
import { findMember, type Layout, type Member } from '../protocol/config.ts';
import type { MmpBlock } from '../protocol/ports.ts';
import { blocksOf, isClean, latestBlock, requiredWaitMs } from '../protocol/slots.ts';
import { DEFAULT_INTERVAL_MS, IO_TIMEOUT_MS, POLL_MS } from '../protocol/timing.ts';
import { type Sighting, Watch } from '../protocol/watch.ts';

export type { Activity };

export interface Owner {
  readonly node: string;
  readonly cluster?: string;
  readonly hostid?: number;
  /** By the owner's wall clock. */
  readonly lastWriteWallMs?: number;
  readonly intervalMs?: number;
  readonly delayMs?: number;
  readonly openId?: string;
  readonly seq?: number;
}

export interface DeviceReport {
  readonly path: string;
  /** `mmp`, `mmp-spare`, `blank`, `unknown`, or the name of another format. */
  readonly content: string;
  readonly activity: Activity;
  /** Who has it, or had it last. */
  readonly owner?: Owner;
  readonly pool?: string;
  readonly poolGuid?: string;
  readonly guid?: string;
  readonly generation?: number;
  readonly layout?: Layout['kind'];
  readonly standing?: Member['standing'];
  readonly destroyed?: boolean;
  /** Where a beside member's data was when it joined. */
  readonly dataPath?: string;
  readonly note?: Survey['note'];
  readonly partitions?: Survey['partitions'];
  /** Why it could not be read. */
  readonly error?: string;
}

export interface Inspection {
  readonly activity: Activity;
  readonly owner?: Owner;
  readonly pool?: string;
  readonly devices: readonly DeviceReport[];
}

export interface InspectOptions extends LaunchOptions {
  /** False: look once, and say `unknown` where only watching would tell. */
  readonly wait?: boolean;
}

export async function inspect(specs: readonly string[], options: InspectOptions = {}): Promise<Inspection> {
  const { paths, unmatched } = await expandSpecs(specs);
  const helper = await Helper.start();
  try {
    const reports = [...paths].map(([path, named]) =>
      inspectDevice(helper, path, options).catch((error) =>
        named || !isNoDisk(error) ? unreadable(path, messageOf(error)) : [],
      ),
    );
    const devices = [
      ...(await Promise.all(reports)).flat(),
      ...unmatched.map((spec) => unreadable(spec, 'nothing matches')),
    ];
    if (options.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    if (devices.length === 0) throw new MmpError('failed', `there is no disk or image in ${specs.join(', ')}.`);
    const activity = ACTIVITIES.find((wanted) => devices.some((device) => device.activity === wanted)) ?? 'unknown';
    const telling =
      devices.find((device) => device.activity === activity && device.owner) ?? devices.find(({ owner }) => owner);
    return { activity, owner: telling?.owner, pool: telling?.pool, devices };
  } finally {
    await helper.stop();
  }
}

async function inspectDevice(helper: Helper, path: string, options: InspectOptions): Promise<DeviceReport> {
  const deadlineMs = bootClock.nowMs() + IO_TIMEOUT_MS;
  const disk = await LabelledDisk.open(helper, path, { writable: false }, deadlineMs);
  // This finds the end labels of a device that has grown.
  await disk.readLabels(deadlineMs);
  const watch = new Watch(bootClock, new Map([[path, disk]]));
  async function look(): Promise<Sighting> {
    await watch.poll(() => false);
    const sighting = watch.current.get(path);
    if (!sighting) throw new MmpError('failed', watch.problems.get(path) ?? 'no answer');
    return sighting;
  }

  const first = await look();
  if (isClean(first.slots)) return describe(path, first, 'clean');
  if (!mayBeOwned(first)) return { path, ...(await survey(helper, path, options)) };
  if (!first.labelsAgree) {
    // Our end labels outlive a mkfs, and then say nothing about who uses the disk.
    const other = await survey(helper, path, options);
    if (other.content !== 'unknown' && other.content !== 'blank') return { path, ...other };
  }
  const totalMs = requiredWaitMs(first.slots, first.label?.config?.intervalMs ?? DEFAULT_INTERVAL_MS);
  const readyAtMs = first.sinceMs + totalMs;
  const owner = latestBlock(blocksOf(first.slots))?.node;
  for (let latest = first; ; latest = await look()) {
    if (isClean(latest.slots)) return describe(path, latest, 'clean');
    if (watch.lastBeat) return describe(path, latest, 'active', watch.lastBeat.block);
    if (latest.readAtMs >= readyAtMs) {
      return describe(
        path,
        latest,
        latest.fingerprint === first.fingerprint ? 'idle' : watch.contested ? 'active' : 'unknown',
      );
    }
    if (options.wait === false || options.signal?.aborted) return describe(path, latest, 'unknown');
    options.onProgress?.({ phase: 'waiting', owner, leftMs: readyAtMs - latest.readAtMs, totalMs });
    await sleepUntil(bootClock, Math.min(latest.readAtMs + POLL_MS, readyAtMs));
  }
}

function describe(path: string, { label, slots }: Sighting, activity: Activity, beat?: MmpBlock): DeviceReport {
  const block = beat ?? latestBlock(blocksOf(slots));
  const config = label?.config;
  const member = config && findMember(config, label.deviceGuid);
  return {
    path,
    content: label && !config ? 'mmp-spare' : 'mmp',
    activity,
    owner: block && ownerOf(block),
    pool: config?.name,
    poolGuid: config?.guid,
    guid: label?.deviceGuid,
    generation: config?.generation,
    layout: member?.layout.kind,
    dataPath: member?.layout.kind === 'beside' ? member.layout.dataPath : undefined,
    standing: member?.standing,
    destroyed: config?.destroyed,
  };
}

function ownerOf({ node, cluster, hostid, wallTimeMs, intervalMs, delayMs, openId, seq }: MmpBlock): Owner {
  return { node, cluster, hostid, lastWriteWallMs: wallTimeMs, intervalMs, delayMs, openId, seq };
}

function unreadable(path: string, error: string): DeviceReport {
  return { path, content: 'unknown', activity: 'unknown', error };
}

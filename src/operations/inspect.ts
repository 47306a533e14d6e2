// What disks hold, who last had them, and whether they are in use now. Read only, from any node.
import { sleepUntil } from '../base/concurrency.ts';
import { messageOf, MmpError, refusal } from '../base/errors.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { expandSpecs, isNoDisk } from '../disks/scan.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type Helper, ioDeadlineMs, withHelper } from '../linux/helper.ts';
import { ACTIVITIES, type Activity } from '../probe/activity-probe.ts';
import { type Survey, survey, type SurveyOptions } from '../probe/survey.ts';
import type { TraceOwner } from '../probe/trace.ts';
import { mayBeOwned } from '../protocol/activity-check.ts';
import { findMember, type Layout, type Member } from '../protocol/config.ts';
import type { MmpBlock } from '../protocol/ports.ts';
import { blocksOf, isClean, isOccupant, latestBlock, latestByPlace, requiredWaitMs } from '../protocol/slots.ts';
import { DEFAULT_INTERVAL_MS, POLL_MS } from '../protocol/timing.ts';
import { type Observation, Watch } from '../protocol/watch.ts';
import { type Enforcement, enforcementOn } from './reservations/enforcement.ts';
import type { StorageMaker } from './reservations/found-pool.ts';

export type Owner = TraceOwner & Partial<Pick<MmpBlock, 'cluster' | 'intervalMs' | 'delayMs' | 'openId' | 'seq'>>;

/** `content` may also be `mmp-spare`. */
export interface DeviceReport extends Survey {
  readonly path: string;
  /** Who has it, or had it last. */
  readonly owner?: Owner;
  /** Of a shared pool: how many owners it may have, and those that have not exported it. */
  readonly owners?: number;
  readonly occupants?: readonly (Owner & { readonly place: number })[];
  /** The nodes that may not import it, if there are any. */
  readonly evicted?: readonly string[];
  readonly guid?: string;
  readonly generation?: number;
  readonly layout?: Layout['kind'];
  readonly standing?: Member['standing'];
  readonly destroyed?: boolean;
  /** Where a beside member's data was when it joined. */
  readonly dataPath?: string;
  /** Of a member that has data. */
  readonly reservation?: Enforcement;
  /** Why it could not be read. */
  readonly error?: string;
}

export interface Inspection extends Pick<DeviceReport, 'activity' | 'owner' | 'pool' | 'occupants'> {
  readonly devices: readonly DeviceReport[];
}

export interface InspectOptions extends SurveyOptions {
  /** Without it, the storage is not asked for its keys. */
  readonly makeStorage?: StorageMaker;
}

export async function inspect(specs: readonly string[], options: InspectOptions = {}): Promise<Inspection> {
  const { paths, unmatched } = await expandSpecs(specs);
  const reports = await withHelper((helper) => {
    const report = ([path, named]: [string, boolean]): Promise<DeviceReport | []> =>
      inspectDevice(helper, path, options).catch((error) =>
        named || !isNoDisk(error) ? unreadable(path, messageOf(error)) : [],
      );
    return Promise.all([...paths].map(report));
  });
  const devices = [...reports.flat(), ...unmatched.map((spec) => unreadable(spec, 'nothing matches'))];
  if (options.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
  if (devices.length === 0) throw refusal(`there is no disk or image in ${specs.join(', ')}.`);
  const activity = ACTIVITIES.find((wanted) => devices.some((device) => device.activity === wanted)) ?? 'unknown';
  const telling =
    devices.find((device) => device.activity === activity && device.owner) ?? devices.find(({ owner }) => owner);
  return { activity, owner: telling?.owner, pool: telling?.pool, occupants: telling?.occupants, devices };
}

async function inspectDevice(helper: Helper, path: string, options: InspectOptions): Promise<DeviceReport> {
  const deadlineMs = ioDeadlineMs();
  const disk = await LabelledDisk.open(helper, path, { writable: false }, deadlineMs);
  // This finds the end labels of a device that has grown.
  await disk.readLabels(deadlineMs);
  const watch = new Watch(bootClock, new Map([[path, disk]]));
  async function look(): Promise<Observation> {
    await watch.poll(() => false);
    const observation = watch.current.get(path);
    if (!observation) throw refusal(watch.problems.get(path) ?? 'no answer');
    return observation;
  }

  async function report(observation: Observation, activity: Activity, beat?: MmpBlock): Promise<DeviceReport> {
    const reservation = options.makeStorage && (await enforcementOn(helper, disk, observation, options.makeStorage));
    return { ...describe(path, observation, activity, beat), reservation };
  }

  const first = await look();
  if (isClean(first.slots)) return report(first, 'clean');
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
    if (isClean(latest.slots)) return report(latest, 'clean');
    if (watch.lastBeat) return report(latest, 'active', watch.lastBeat.block);
    if (latest.readAtMs >= readyAtMs) {
      const ifChanged = watch.contested ? 'active' : 'unknown';
      return report(latest, latest.fingerprint === first.fingerprint ? 'idle' : ifChanged);
    }
    if (options.wait === false || options.signal?.aborted) return report(latest, 'unknown');
    options.onProgress?.({ phase: 'waiting', owner, leftMs: readyAtMs - latest.readAtMs, totalMs });
    await sleepUntil(bootClock, Math.min(latest.readAtMs + POLL_MS, readyAtMs));
  }
}

function describe(path: string, { label, slots }: Observation, activity: Activity, beat?: MmpBlock): DeviceReport {
  const block = beat ?? latestBlock(blocksOf(slots));
  const config = label?.config;
  const member = config && findMember(config, label.deviceGuid);
  return {
    path,
    content: label && !config ? 'mmp-spare' : 'mmp',
    activity,
    owner: block && ownerOf(block),
    owners: config?.sharing?.owners,
    occupants: config?.sharing && occupantsIn(slots),
    evicted: config?.evicted?.map(({ node }) => node),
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

function occupantsIn(slots: Observation['slots']): DeviceReport['occupants'] {
  return latestByPlace(blocksOf(slots)).flatMap((block) =>
    isOccupant(block) && block.place !== undefined ? { ...ownerOf(block), place: block.place } : [],
  );
}

function ownerOf({ node, cluster, hostid, wallTimeMs, intervalMs, delayMs, openId, seq }: MmpBlock): Owner {
  return { node, cluster, hostid, lastWriteWallMs: wallTimeMs, intervalMs, delayMs, openId, seq };
}

function unreadable(path: string, error: string): DeviceReport {
  return { path, content: 'unknown', activity: 'unknown', error };
}

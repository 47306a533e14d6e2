// What is asked of a new disk or a spare before it may join, apart from the activity check and the claim.
import { allOf } from '../../base/concurrency.ts';
import { refusal } from '../../base/errors.ts';
import type { JoinFlags } from '../../control/operation.ts';
import { openScanned } from '../../disks/discover.ts';
import { choosePath, diskKey, pathOf } from '../../disks/same-disk.ts';
import { scan } from '../../disks/scan.ts';
import { assertStorable } from '../../format/pool-config.ts';
import { admitForeign, HeldHereError } from '../../probe/admit.ts';
import { locateData } from '../../probe/data-id.ts';
import { type Footprint, footprintOfDevice, overlap } from '../../probe/footprint.ts';
import { naming, Regions } from '../../disks/region.ts';
import {
  compareVersions,
  findMember,
  type Member,
  membersOf,
  type PoolConfig,
  samePool,
} from '../../protocol/config.ts';
import { isListed, isSpare } from '../../protocol/lifecycle/edits.ts';
import type { JoinTerms } from '../../protocol/lifecycle/join.ts';
import { isFreeSpare, type SpareFinder, type SpareTerms } from '../../protocol/lifecycle/spares.ts';
import type { Guid, Label } from '../../protocol/ports.ts';
import { type Candidate, memberFrom, refuseLabelledData, refuseOldMembers } from '../candidates.ts';
import { type ClaimedPool, commandOn, type Job, lending, shownPath } from './claimed-pool.ts';
import { sameDiskAmong } from './naming.ts';

export function joinTerms(job: Job, { force = false, skipClusterCheck }: JoinFlags): JoinTerms {
  const { ownership, holder, signal, onProgress } = job;
  return {
    signal,
    onProgress,
    vet: assertStorable,
    admit(guid, disk, observation) {
      if (!isFormerMember(ownership.config, observation.label)) refuseOldMembers(force)(guid, disk, observation);
    },
    async confirm(disks) {
      const resource = holder?.resource;
      if (!resource || skipClusterCheck) return;
      const { confirmSeenByAll } = await import('./visibility-check.ts');
      await confirmSeenByAll({ pool: ownership.config.name, resource, disks }, signal);
    },
  };
}

/** The member that has this very disk open. */
export function memberOn(job: Job, { disk: { device } }: Candidate): Guid | undefined {
  return sameDiskAmong(job, { ...pathOf(device), identity: device.identity });
}

/** Refuses disks that are the pool's already, in use on this node, live under another format, or hold other data. */
export async function screen(
  job: Job,
  candidates: readonly Candidate[],
  { force = false }: JoinFlags,
  leaving?: Guid,
): Promise<void> {
  const { helper, signal, onProgress } = job;
  for (const candidate of candidates) refuseOwn(job, candidate);
  await refuseMembersData(job, candidates, leaving);
  const paths = candidates.map(({ disk }) => disk.path);
  await admitForeign(helper, paths, { force, signal, onProgress });
  await Promise.all(candidates.map(async ({ beside }) => beside && screenData(job, beside.dataPath)));
}

function refuseOwn(job: Job, candidate: Candidate): void {
  const { config } = job.ownership;
  const { disk, label } = candidate;
  const member = findMember(config, memberOn(job, candidate) ?? '');
  if (member) {
    const path = shownPath(job, member);
    throw refusal(`${disk.path} is a member already${path === disk.path ? '' : `, as ${path}`}.`);
  }
  if (label && isSpare(config, label.deviceGuid)) throw refusal(`${disk.path} is one of its spares. Remove it first.`);
}

/**
 * Refuses labels or data that share bytes with a member's data. Its path and its content may have changed since it
 * joined. A member that is `leaving` may hand its data on.
 */
export async function refuseMembersData(job: Job, candidates: readonly Candidate[], leaving?: Guid): Promise<void> {
  const { helper, specs, ownership } = job;
  const members = membersOf(ownership.config.groups);
  const known = new Map(job.dataPaths);
  const lacking = members.flatMap(({ layout }) =>
    layout.kind === 'beside' && !known.has(layout.dataId) ? layout : [],
  );
  const hints = [...specs, ...members.map((member) => shownPath(job, member))];
  const paths = new Map([...known, ...(await locateData(helper, lacking, hints))]);

  await Regions.during(helper, async (regions) => {
    const placeAt = async (path: string): Promise<{ path: string; key: string } & Footprint> => {
      const { device } = await regions.open(path);
      return { path, key: diskKey(pathOf(device)), ...(await footprintOfDevice(device)) };
    };
    const placesAt = (some: readonly string[]): ReturnType<typeof placeAt>[] =>
      some.map((path) => naming(path, placeAt(path)));
    const labels = await allOf(placesAt(candidates.map(({ disk }) => disk.path)));
    const data = await allOf(placesAt(candidates.flatMap(({ beside }) => beside?.dataPath ?? [])));
    const checks = members.map(async ({ guid, layout, path }) => {
      const found = layout.kind === 'beside' && paths.get(layout.dataId);
      // Data that cannot be opened is none of those that just were.
      const own = found && (await placeAt(found).catch(() => undefined));
      const others = guid === leaving ? labels : [...labels, ...data];
      const clash = own && others.find((other) => other.key === own.key || overlap(other, own));
      if (clash) throw refusal(`${clash.path} is the data of the member ${path}.`);
    });
    await allOf(checks);
  });
}

/** An import looks at the data beside the labels. A pool that is imported would open its gate on it without a look. */
async function screenData({ helper, holder, signal, onProgress }: Job, path: string): Promise<void> {
  await refuseLabelledData(helper, path);
  if (!holder) return;
  try {
    await admitForeign(helper, [path], { force: true, signal, onProgress });
  } catch (error) {
    // Data that this node itself uses is the gate's to refuse.
    if (!(error instanceof HeldHereError)) throw error;
  }
}

/** It was detached while it was away, or its joining was interrupted. */
function isFormerMember(config: PoolConfig, label: Label | undefined): boolean {
  if (!label?.config || isListed(config, label.deviceGuid)) return false;
  return samePool(label.config, config) && compareVersions(label.config, config) <= 0;
}

/** With no operator to tell, only a spare that the next import would find may join. `anywhere` adds its last path. */
type Reach = 'listed devices' | 'anywhere';

/** What is left to do once `standIn` has joined for `old`. */
export function standInAdvice(claimed: ClaimedPool, old: Member, standIn: Member): string {
  const [from, to] = [shownPath(claimed, old), shownPath(claimed, standIn)];
  const data = claimed.holder?.dataPath(standIn) ?? 'it';
  // The stand-in need not be among the devices that were given.
  const specs = new Set([...claimed.specs, to]);
  const detach = commandOn({ ...claimed, specs }, 'detach', from === to ? old.guid : from);
  return `${to} stands in for ${from}. Have the layer above fill ${data}. Then ${detach} makes that final.`;
}

export function spareTerms(job: Job, flags: JoinFlags, reach: Reach): SpareTerms {
  const { force = false } = flags;
  const { helper, specs, signal, onProgress } = job;
  const find: SpareFinder = async ({ guid, path, beside }, work) => {
    const { devices } = await scan(helper, [...specs, ...(reach === 'anywhere' ? [path] : [])], {
      enough: (read) => read.some(({ label }) => label?.deviceGuid === guid),
    });
    const [first, ...others] = devices.filter(({ label }) => label?.deviceGuid === guid);
    if (!first) throw refusal("it is not among the devices that the pool's import looks at.");
    const found = choosePath([first, ...others]);
    // Somebody may have put a file system on it, and left our end labels as they were.
    if (isFreeSpare(found.label)) await admitForeign(helper, [found.path], { force, signal, onProgress });
    if (beside) {
      const data = (await locateData(helper, [beside], [...specs])).get(beside.dataId);
      if (data === undefined) throw refusal(`its data, once ${beside.dataPath}, is not found.`);
      // ZFS pools share spares too, and activate them without a word to ours.
      await screenData(job, data);
    }
    // Whatever else is on a free spare has just been judged.
    const disk = await openScanned(helper, isFreeSpare(found.label) ? { ...found, isDamaged: false } : found, true);
    const member = memberFrom({ guid, disk, label: found.label, beside }, 0);
    return lending(job, [disk], () => work({ member, disk }));
  };
  return { ...joinTerms(job, flags), find };
}

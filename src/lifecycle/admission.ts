// What is asked of a disk before it may join, apart from the activity check and the claim.
import { diskKey, pathOf } from '../devices/same-disk.ts';
import { admitForeign, HeldHereError } from '../foreign/admit.ts';
import { locateData } from '../foreign/data-id.ts';
import { type Footprint, footprintOfDevice, overlap } from '../foreign/footprint.ts';
import { allOf, naming, Regions } from '../foreign/region.ts';
import { assertStorable } from '../format/pool-config.ts';
import { type Candidate, refuseLabelledData, refuseOldMembers } from '../pool/candidates.ts';
import { compareVersions, findMember, membersOf, type PoolConfig, samePool } from '../protocol/config.ts';
import { isListed, isSpare, refusal } from '../protocol/lifecycle/edits.ts';
import type { JoinTerms } from '../protocol/lifecycle/join.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { sameDiskAmong } from './naming.ts';
import type { JoinFlags } from './operation.ts';
import { type Job, shownPath } from './site.ts';

export function joinTerms(job: Job, { force = false, skipClusterCheck }: JoinFlags): JoinTerms {
  const { tenure, holding, signal, onProgress } = job;
  return {
    signal,
    onProgress,
    vet: assertStorable,
    admit(guid, disk, sighting) {
      if (!isFormerMember(tenure.config, sighting.label)) refuseOldMembers(force)(guid, disk, sighting);
    },
    async confirm(disks) {
      const resource = holding?.resource;
      if (!resource || skipClusterCheck) return;
      const { confirmSeenByAll } = await import('../controller/disk-sighting.ts');
      await confirmSeenByAll({ pool: tenure.config.name, resource, disks }, signal);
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
  await refuseOwnData(job, candidates, leaving);
  const paths = candidates.map(({ disk }) => disk.path);
  await admitForeign(helper, paths, { force, signal, onProgress });
  await Promise.all(candidates.map(async ({ beside }) => beside && screenData(job, beside.dataPath)));
}

function refuseOwn(job: Job, candidate: Candidate): void {
  const { config } = job.tenure;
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
export async function refuseOwnData(job: Job, candidates: readonly Candidate[], leaving?: Guid): Promise<void> {
  const { helper, holding, specs, tenure } = job;
  const members = membersOf(tenure.config.groups);
  const known = new Map(holding?.parts.beside.paths);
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
export async function screenData({ helper, holding, signal, onProgress }: Job, path: string): Promise<void> {
  await refuseLabelledData(helper, path);
  if (!holding) return;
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

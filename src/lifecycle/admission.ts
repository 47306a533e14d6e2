// What is asked of a disk before it may join, apart from the activity check and the claim.
import { pathOf } from '../devices/same-disk.ts';
import { failureOf } from '../errors.ts';
import { admitForeign } from '../foreign/admit.ts';
import { assertStorable } from '../format/pool-config.ts';
import { type Candidate, refuseOldMembers } from '../pool/candidates.ts';
import { compareVersions, findMember, membersOf, type PoolConfig, samePool } from '../protocol/config.ts';
import { isListed, isSpare, refusal } from '../protocol/lifecycle/edits.ts';
import type { JoinTerms } from '../protocol/lifecycle/join.ts';
import type { Guid, Label } from '../protocol/ports.ts';
import { look, sameDiskAmong } from './naming.ts';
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
      await confirmSeenByAll({ pool: tenure.config.name, resource, disks, signal });
    },
  };
}

/** The member that has this very disk open. */
export function memberOn(job: Job, { disk: { device } }: Candidate): Guid | undefined {
  return sameDiskAmong(job, { ...pathOf(device), identity: device.identity });
}

/** Refuses disks that are the pool's already, in use on this node, live under another format, or hold other data. */
export async function screen(job: Job, candidates: readonly Candidate[], { force = false }: JoinFlags): Promise<void> {
  const { helper, signal, onProgress } = job;
  for (const candidate of candidates) refuseOwn(job, candidate);
  const paths = candidates.map(({ disk }) => disk.path);
  await admitForeign(helper, paths, { force, signal, onProgress });
  await Promise.all(candidates.map(async ({ beside }) => beside && screenData(job, beside.dataPath)));
}

function refuseOwn(job: Job, candidate: Candidate): void {
  const { config } = job.tenure;
  const { disk, label, beside } = candidate;
  const member = findMember(config, memberOn(job, candidate) ?? '');
  if (member) {
    const path = shownPath(job, member);
    throw refusal(`${disk.path} is a member already${path === disk.path ? '' : `, as ${path}`}.`);
  }
  if (label && isSpare(config, label.deviceGuid)) throw refusal(`${disk.path} is one of its spares. Remove it first.`);
  for (const { layout, path } of membersOf(config.groups)) {
    if (layout.kind !== 'beside') continue;
    if (layout.dataPath === disk.path) throw refusal(`${disk.path} is the data of the member ${path}.`);
    if (layout.dataId === beside?.dataId) throw refusal(`${beside.dataPath} is the data of the member ${path}.`);
  }
}

/** An import looks at the data beside the labels. A pool that is imported would open its gate on it without a look. */
async function screenData(job: Job, path: string): Promise<void> {
  const { helper, holding, signal, onProgress } = job;
  const { label } = (await look(job, path)) ?? {};
  if (label && !label.config?.destroyed) throw refusal(`${path} has MMP labels, so it cannot be another's data.`);
  if (!holding) return;
  try {
    await admitForeign(helper, [path], { force: true, signal, onProgress });
  } catch (error) {
    // Data that this node itself uses is the gate's to refuse.
    if (failureOf(error) !== 'failed') throw error;
  }
}

/** It was detached while it was away, or its joining was interrupted. */
function isFormerMember(config: PoolConfig, label: Label | undefined): boolean {
  if (!label?.config || isListed(config, label.deviceGuid)) return false;
  return samePool(label.config, config) && compareVersions(label.config, config) <= 0;
}

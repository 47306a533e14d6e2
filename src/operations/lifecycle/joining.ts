// add, attach and replace, on real disks.
import { messageOf, MmpError, refusal } from '../../base/errors.ts';
import type { JoinFlags, OperationOf } from '../../control/operation.ts';
import { scanOne } from '../../disks/scan.ts';
import type { Member } from '../../protocol/config.ts';
import { assertDispensable, isDispensable, isHeldSpare, isSpare, placeOf } from '../../protocol/lifecycle/edits.ts';
import { activateHeldSpare, holdSpare } from '../../protocol/lifecycle/held-spares.ts';
import { add, attach, type Newcomer, replace, standIn } from '../../protocol/lifecycle/join.ts';
import { forget } from '../../protocol/lifecycle/leave.ts';
import { activateSpare } from '../../protocol/lifecycle/spares.ts';
import type { Guid } from '../../protocol/ports.ts';
import { healthyGuids } from '../../protocol/reconfigure.ts';
import { someOf } from '../../protocol/words.ts';
import { devicesOf, type DeviceSpec } from '../../settings/pool-spec.ts';
import { type Candidate, memberFrom, openCandidates, withoutSharedSpares } from '../candidates.ts';
import { groupsFrom, spareFrom } from '../create.ts';
import { joinTerms, memberOn, refuseMembersData, screen, spareTerms, standInAdvice } from './admission.ts';
import { type Job, lending, shownPath, without } from './claimed-pool.ts';
import { noteUncleared } from './leaving.ts';
import { guidNamed, memberNamed } from './naming.ts';

export function addDevices(job: Job, operation: OperationOf<'add'>): Promise<void> {
  const { spec } = operation;
  return withCandidates(job, devicesOf(spec), async (candidates) => {
    const spares = candidates.slice(candidates.length - spec.spares.length);
    const fresh = withoutSharedSpares(candidates, spares);
    await screen(job, fresh, operation);
    const disks = new Map(fresh.map(({ guid, disk }) => [guid, disk]));
    const addition = { groups: groupsFrom(spec.groups, candidates, 0), spares: spares.map(spareFrom), disks };
    await add(job.ownership, addition, joinTerms(job, operation));
  });
}

export async function attachDevice(job: Job, operation: OperationOf<'attach'>): Promise<void> {
  const { guid } = await memberNamed(job, operation.member);
  await withCandidate(job, operation.device, async (candidate) => {
    await screen(job, [candidate], operation);
    await attach(job.ownership, guid, newcomerFrom(candidate), joinTerms(job, operation));
  });
}

export async function replaceDevice(job: Job, operation: OperationOf<'replace'>): Promise<void> {
  const old = await memberNamed(job, operation.member);
  const device = operation.device ?? sameSlot(job, old);
  if (device === 'spare') return useSpare(job, old, undefined, operation);
  const { label } = (await scanOne(job.helper, device.path)) ?? {};
  if (label && isSpare(job.ownership.config, label.deviceGuid)) return useSpare(job, old, label.deviceGuid, operation);
  // A member that was refused, as one that was imported apart, still has its labels.
  const isGivenUp = (candidate: Candidate): boolean =>
    candidate.label?.deviceGuid !== old.guid || (operation.force === true && !job.ownership.held.has(old.guid));
  await withCandidate(job, device, (candidate) =>
    memberOn(job, candidate) === old.guid && isGivenUp(candidate)
      ? replaceInPlace(job, old, candidate, operation)
      : replaceByOther(job, old, candidate, operation),
  );
}

export async function holdDevice(job: Job, operation: OperationOf<'hold'>): Promise<void> {
  await holdSpare(job.ownership, await guidNamed(job, operation.member), spareTerms(job, operation, 'anywhere'));
}

/** The old member goes at once if nothing needs it. Otherwise it stays until it is detached. */
async function replaceByOther(job: Job, old: Member, candidate: Candidate, flags: JoinFlags): Promise<void> {
  const { ownership } = job;
  await screen(job, [candidate], flags, old.guid);
  let hindrance = `No other working device has the data of ${shownPath(job, old)}.`;
  if (isDispensable(ownership.config, old.guid, healthyGuids(ownership))) {
    let begun = false;
    try {
      return await without(job, [old.guid], () => {
        begun = true;
        return swap(job, old, candidate, flags);
      });
    } catch (error) {
      if (begun || placeOf(ownership.config, old.guid).group.needed === 0) throw error;
      hindrance = someOf([messageOf(error)]);
    }
  }
  await refuseMembersData(job, [candidate]);
  await standIn(ownership, old.guid, newcomerFrom(candidate), joinTerms(job, flags));
  await noteStandIn(job, old, candidate.guid);
  job.note(hindrance);
}

/** The member's own disk has been wiped, or is given up. It cannot be held as two members, so the old one is let go of first. */
function replaceInPlace(job: Job, old: Member, candidate: Candidate, flags: JoinFlags): Promise<void> {
  const { ownership } = job;
  assertDispensable(ownership.config, old.guid, healthyGuids(ownership));
  return without(job, [old.guid], async () => {
    forget(ownership, old.guid);
    await screen(job, [candidate], flags, old.guid);
    await swap(job, old, candidate, flags);
  });
}

async function swap(job: Job, old: Member, candidate: Candidate, flags: JoinFlags): Promise<void> {
  const path = shownPath(job, old);
  const { member, disk } = newcomerFrom(candidate);
  // Only its labels are new, so the layer above may take its old data for current.
  const hasOldData = candidate.label?.deviceGuid === old.guid && old.layout.kind !== 'witness';
  const newcomer: Newcomer = { member: hasOldData ? { ...member, resync: { cause: 'rollback' } } : member, disk };
  const uncleared = await replace(job.ownership, old.guid, newcomer, joinTerms(job, flags));
  if (hasOldData)
    job.note(`${disk.path} keeps its old data. Wipe that, and have the layer above rebuild it as a new disk.`);
  if (path !== candidate.disk.path) noteUncleared(job, [{ ...old, path }], uncleared);
}

async function useSpare(job: Job, old: Member, only: Guid | undefined, flags: JoinFlags): Promise<void> {
  const { ownership } = job;
  const isWanted = (guid: Guid): boolean => (only ? guid === only : healthyGuids(ownership).has(guid));
  const held = ownership.config.spares.find(({ guid }) => isWanted(guid) && isHeldSpare(ownership.config, guid));
  if (held) await activateHeldSpare(ownership, old.guid, held.guid);
  const spare = held ?? (await activateSpare(ownership, old.guid, { ...spareTerms(job, flags, 'anywhere'), only }));
  await noteStandIn(job, old, spare.guid);
}

async function noteStandIn(job: Job, old: Member, guid: Guid): Promise<void> {
  await job.holder?.followMembers();
  job.note(standInAdvice(job, old, placeOf(job.ownership.config, guid).member));
}

function sameSlot(job: Job, old: Member): DeviceSpec {
  if (old.layout.kind !== 'beside') return { path: shownPath(job, old) };
  throw new MmpError('usage', `${shownPath(job, old)} has its data beside it. Name the new device, as LABELS=DATA.`);
}

function newcomerFrom(candidate: Candidate): Newcomer {
  return { member: memberFrom(candidate, 0), disk: candidate.disk };
}

function withCandidate(job: Job, spec: DeviceSpec, work: (candidate: Candidate) => Promise<void>): Promise<void> {
  return withCandidates(job, [spec], ([candidate]) => {
    if (!candidate) throw refusal(`${spec.path} cannot be opened.`);
    return work(candidate);
  });
}

async function withCandidates(
  job: Job,
  specs: readonly DeviceSpec[],
  work: (candidates: Candidate[]) => Promise<void>,
): Promise<void> {
  const candidates = await openCandidates(job.helper, specs);
  const disks = candidates.map(({ disk }) => disk);
  await lending(job, disks, () => work(candidates));
}

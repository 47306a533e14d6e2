// detach, remove, offline, split, reguid and destroy: members leave a pool, or it ceases to be the pool that it was.
// Each checks what it can first, so that a refusal takes nobody's data away.
import { refusal } from '../../base/errors.ts';
import { shellWord } from '../../base/text.ts';
import { localPools } from '../../control/client.ts';
import type { MemberName, OperationOf, Outcome } from '../../control/operation.ts';
import { poolsAmong } from '../../disks/discover.ts';
import { scan } from '../../disks/scan.ts';
import { findMember, type Member, membersOf } from '../../protocol/config.ts';
import { withDetached, withRemoved } from '../../protocol/lifecycle/edits.ts';
import { detach, offline, remove, type Uncleared, withOffline } from '../../protocol/lifecycle/leave.ts';
import { legsToSplit, split } from '../../protocol/lifecycle/split.ts';
import { destroy, reguid } from '../../protocol/lifecycle/whole-pool.ts';
import type { Guid } from '../../protocol/ports.ts';
import { groupName } from '../../protocol/quorum.ts';
import { healthyGuids } from '../../protocol/reconfigure.ts';
import { commandOn, type Job, shownPath, without } from './claimed-pool.ts';
import { guidNamed, memberNamed, membersNamed } from './naming.ts';

export async function detachDevice(job: Job, operation: OperationOf<'detach'>): Promise<void> {
  const { ownership } = job;
  const member = await memberNamed(job, operation.member);
  const { guid } = member;
  const path = shownPath(job, member);
  withDetached(ownership.config, guid, healthyGuids(ownership));
  noteUncleared(job, [{ guid, path }], await without(job, [guid], () => detach(ownership, guid)));
}

export async function removeDevices(job: Job, operation: OperationOf<'remove'>): Promise<void> {
  const { ownership } = job;
  const guids = [...new Set((await Promise.all(operation.members.map((name) => guidsNamed(job, name)))).flat())];
  withRemoved(ownership.config, new Set(guids));
  const members = guids.flatMap((guid) => findMember(ownership.config, guid) ?? []);
  const named = members.map((member) => ({ guid: member.guid, path: shownPath(job, member) }));
  noteUncleared(job, named, await without(job, guids, () => remove(ownership, guids)));
}

export async function offlineDevices(job: Job, operation: OperationOf<'offline'>): Promise<void> {
  const { ownership } = job;
  const guids = (await membersNamed(job, operation.members)).map(({ guid }) => guid);
  withOffline(ownership.config, guids, healthyGuids(ownership));
  await without(job, guids, () => offline(ownership, guids));
}

export async function splitPool(job: Job, { name, members }: OperationOf<'split'>): Promise<Pick<Outcome, 'split'>> {
  const { ownership } = job;
  const { devices } = await scan(job.helper, [...job.specs], { enough: () => true });
  const neighbours = poolsAmong(devices).flatMap((pool) => (pool.destroyed ? [] : pool.name));
  if ([ownership.config.name, ...neighbours, ...localPools()].includes(name)) {
    throw refusal(`there is a pool named ${name} already.`);
  }
  const chosen = (await membersNamed(job, members)).map(({ guid }) => guid);
  const legs = legsToSplit(ownership.config, chosen, healthyGuids(ownership));
  const { guid } = await without(job, legs, () => split(ownership, name, legs));
  return { split: { pool: name, guid } };
}

export function noteUncleared(job: Job, members: readonly Pick<Member, 'guid' | 'path'>[], guids: Uncleared): void {
  for (const { guid, path } of members) {
    if (!guids.includes(guid)) continue;
    job.note(
      `The labels of ${path} were not cleared. If that is still the same disk, ${labelclearOf(path)} does that.`,
    );
  }
}

function labelclearOf(path: string): string {
  return `mmpctl labelclear --force ${shellWord(path)}`;
}

async function guidsNamed(job: Job, name: MemberName): Promise<Guid[]> {
  const group = job.ownership.config.groups.find((each, position) => groupName(each, position) === name);
  return group ? group.members.map(({ guid }) => guid) : [await guidNamed(job, name)];
}

export async function reguidPool(job: Job, operation: OperationOf<'reguid'>): Promise<void> {
  const { ownership, holder, note } = job;
  if (holder && operation.name !== undefined) throw refusal('it must be exported to get a new name.');
  const beside = membersOf(ownership.config.groups).find(({ layout }) => layout.kind === 'beside');
  if (beside && !holder) {
    // Two pools would each take that data for their own.
    throw refusal(
      `${beside.path} has its data beside it, and a copy of its labels would still name the original's data. ` +
        'Create a new pool on the copy. If this is no copy, import it first.',
    );
  }
  const guid = await reguid(ownership, operation);
  for (const member of membersOf(ownership.config.groups)) {
    if (ownership.held.get(member.guid)?.labelled?.guid === guid) continue;
    const path = shownPath(job, member);
    // The labels of a copy have the paths of its original.
    const warning = ownership.disks.has(member.guid)
      ? 'If'
      : "If this pool is a copy, that disk is the original's: leave it alone. Otherwise, if";
    note(
      `${path} has not got the new GUID. ${warning} it returns and status does not show it online, it passes for a ` +
        `second pool. Then run ${labelclearOf(path)}, and ${commandOn(job, 'replace', member.guid, path)}`,
    );
  }
  if (holder?.request.guid) note('It was imported by its GUID. Give the new one to its next import.');
}

export async function destroyPool(job: Job, { force }: OperationOf<'destroy'>): Promise<void> {
  const { ownership, holder } = job;
  if (holder?.resource && !force) {
    throw refusal(`Pacemaker runs it, as ${holder.resource.id}. Delete that resource first, or use --force.`);
  }
  await holder?.assertNoCommand();
  const guids = membersOf(ownership.config.groups).map(({ guid }) => guid);
  await without(job, guids, () => destroy(ownership));
}

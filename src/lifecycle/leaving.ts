// detach, remove, offline and split. Each tries its edit first, so that a refusal takes nobody's data away.
import { poolsAmong } from '../devices/discover.ts';
import { scan } from '../devices/scan.ts';
import { MmpError } from '../errors.ts';
import { localPools } from '../holder/client.ts';
import { findMember, type Member } from '../protocol/config.ts';
import { withDetached, withRemoved } from '../protocol/lifecycle/edits.ts';
import { detach, offline, remove, type Uncleared, withOffline } from '../protocol/lifecycle/leave.ts';
import { legsToSplit, split } from '../protocol/lifecycle/split.ts';
import type { Guid } from '../protocol/ports.ts';
import { groupName } from '../protocol/quorum.ts';
import { healthyGuids } from '../protocol/reconfigure.ts';
import { guidNamed, memberNamed, membersNamed } from './naming.ts';
import type { MemberName, OperationOf, Outcome } from './operation.ts';
import { type Job, shownPath, without } from './site.ts';

export async function detachDevice(job: Job, operation: OperationOf<'detach'>): Promise<void> {
  const { tenure } = job;
  const member = await memberNamed(job, operation.member);
  const { guid } = member;
  const path = shownPath(job, member);
  withDetached(tenure.config, guid, healthyGuids(tenure));
  noteUncleared(job, [{ guid, path }], await without(job, [guid], () => detach(tenure, guid)));
}

export async function removeDevices(job: Job, operation: OperationOf<'remove'>): Promise<void> {
  const { tenure } = job;
  const guids = [...new Set((await Promise.all(operation.members.map((name) => guidsNamed(job, name)))).flat())];
  withRemoved(tenure.config, new Set(guids));
  const members = guids.flatMap((guid) => findMember(tenure.config, guid) ?? []);
  const named = members.map((member) => ({ guid: member.guid, path: shownPath(job, member) }));
  noteUncleared(job, named, await without(job, guids, () => remove(tenure, guids)));
}

export async function offlineDevices(job: Job, operation: OperationOf<'offline'>): Promise<void> {
  const { tenure } = job;
  const guids = (await membersNamed(job, operation.members)).map(({ guid }) => guid);
  withOffline(tenure.config, guids, healthyGuids(tenure));
  await without(job, guids, () => offline(tenure, guids));
}

export async function splitPool(job: Job, { name, members }: OperationOf<'split'>): Promise<Outcome['split']> {
  const { tenure } = job;
  const { devices } = await scan(job.helper, [...job.specs], { enough: () => true });
  const neighbours = poolsAmong(devices).flatMap((pool) => (pool.destroyed ? [] : pool.name));
  if ([tenure.config.name, ...neighbours, ...localPools()].includes(name)) {
    throw new MmpError('failed', `there is a pool named ${name} already.`);
  }
  const chosen = (await membersNamed(job, members)).map(({ guid }) => guid);
  const legs = legsToSplit(tenure.config, chosen, healthyGuids(tenure));
  const { guid } = await without(job, legs, () => split(tenure, name, legs));
  return { pool: name, guid };
}

export function noteUncleared(job: Job, members: readonly Pick<Member, 'guid' | 'path'>[], guids: Uncleared): void {
  for (const { guid, path } of members) {
    if (guids.includes(guid)) job.note(`The labels of ${path} were not cleared. mmpctl labelclear --force does that.`);
  }
}

async function guidsNamed(job: Job, name: MemberName): Promise<Guid[]> {
  const group = job.tenure.config.groups.find((each, position) => groupName(each, position) === name);
  return group ? group.members.map(({ guid }) => guid) : [await guidNamed(job, name)];
}

// What each operation does to the configuration. An edit throws to refuse, and touches no disk.
import { MmpError, refusal } from '../../base/errors.ts';
import { countParts, type Group, type Member, membersOf, type PoolConfig, type Spare } from '../config.ts';
import type { Guid } from '../ports.ts';
import { groupName } from '../quorum.ts';

export interface Place {
  readonly member: Member;
  readonly group: Group;
  readonly position: number;
}

export function placeOf(config: PoolConfig, guid: Guid): Place {
  for (const [position, group] of config.groups.entries()) {
    const member = group.members.find((candidate) => candidate.guid === guid);
    if (member) return { member, group, position };
  }
  throw refusal(`the device ${guid} is not a member.`);
}

export function isSpare(config: PoolConfig, guid: Guid): boolean {
  return config.spares.some((spare) => spare.guid === guid);
}

/** An idle spare that this pool has claimed. See held-spares.ts. */
export function isHeldSpare(config: PoolConfig, guid: Guid): boolean {
  const isInCache = (group: Group): boolean => group.class === 'cache' && group.members.some((it) => it.guid === guid);
  return isSpare(config, guid) && config.groups.some(isInCache);
}

/** Whether an importer may look for this device, by the configuration before or after a change under way. */
export function isListed(config: PoolConfig, guid: Guid): boolean {
  return membersOf([...config.groups, ...(config.former?.groups ?? [])]).some((member) => member.guid === guid);
}

export function withAdded(config: PoolConfig, groups: readonly Group[], spares: readonly Spare[]): PoolConfig {
  const twice = spares.find(({ guid }) => isSpare(config, guid));
  if (twice) throw refusal(`${twice.path} is one of its spares already.`);
  return {
    ...config,
    groups: [...config.groups, ...numbered(groups, nextIndex(config))],
    spares: [...config.spares, ...spares],
  };
}

export function withAttached(config: PoolConfig, existing: Guid, newcomer: Member): PoolConfig {
  const { member, group, position } = placeOf(config, existing);
  if (group.needed === 0)
    throw refusal(`${member.path} is a ${group.class} device, which cannot be mirrored. Use add.`);
  const members = [...group.members, fitted(config, group, newcomer)];
  if (group.kind === 'draid') throw refusal(`${member.path} is in a draid group, whose width is fixed. Use replace.`);
  // A raidz group that widens keeps its parity.
  const grown: Group = group.kind === 'raidz' ? { ...group, needed: group.needed + 1 } : { ...group, kind: 'mirror' };
  return withGroup(config, position, { ...grown, members });
}

/** The newcomer stands beside `old`, so that the layer above can copy from one to the other. */
export function withStandIn(config: PoolConfig, old: Guid, newcomer: Member): PoolConfig {
  const { member, group, position } = placeOf(config, old);
  if (group.needed === 0) throw refusal(`${member.path} is a ${group.class} device, which takes no stand-in.`);
  const standIn = { ...fitted(config, group, newcomer), spareFor: member.spareFor ?? old };
  const members = group.members.flatMap((each) => (each === member ? [each, standIn] : each));
  return withGroup(config, position, { ...group, members });
}

export function withSwapped(config: PoolConfig, old: Guid, newcomer: Member, healthy: ReadonlySet<Guid>): PoolConfig {
  const { member, group, position } = placeOf(config, old);
  assertDispensable(config, old, healthy);
  const successor = { ...fitted(config, group, newcomer), spareFor: member.spareFor };
  const members = group.members.map((each) => (each === member ? successor : repointed(each, old, newcomer.guid)));
  return withGroup(config, position, { ...group, members });
}

/** A member's stand-in takes its place for good, and is no spare any more. */
export function withDetached(config: PoolConfig, guid: Guid, healthy: ReadonlySet<Guid>): PoolConfig {
  const { member, group, position } = placeOf(config, guid);
  const standIns = group.members.filter(({ spareFor }) => spareFor === guid);
  const heir = standIns.find((standIn) => !isSpare(config, standIn.guid)) ?? standIns[0];
  if (group.kind !== 'mirror' && !heir && member.spareFor === undefined) {
    const advice = group.kind === 'disk' && !isOnlyData(config, group) ? 'remove' : 'replace';
    throw refusal(`${member.path} is no leg of a mirror, and nothing stands in for it. Use ${advice}.`);
  }
  assertDispensable(config, guid, healthy);
  const members = group.members
    .filter((each) => each !== member)
    .map((each) => (each === heir ? { ...each, spareFor: undefined } : repointed(each, guid, heir?.guid)));
  const lone = group.kind === 'mirror' && members.filter(({ spareFor }) => spareFor === undefined).length === 1;
  const next = withGroup(config, position, { ...group, kind: lone ? 'disk' : group.kind, members });
  return { ...next, spares: config.spares.filter((spare) => spare.guid !== heir?.guid) };
}

/** `guids` are idle spares, or all the members of top-level groups. */
export function withRemoved(config: PoolConfig, guids: ReadonlySet<Guid>): PoolConfig {
  for (const guid of guids) {
    if (isSpare(config, guid) && !isListed(config, guid)) continue;
    const { member, group, position } = placeOf(config, guid);
    if (group.members.every((each) => guids.has(each.guid))) continue;
    if (member.spareFor !== undefined) throw refusal(`${member.path} stands in for another device. Use detach.`);
    const name = groupName(group, position);
    const advice = group.kind === 'mirror' ? 'Use detach' : 'Use replace';
    const orWhole = isOnlyData(config, group) ? '' : `, or remove ${name} as a whole`;
    throw refusal(`${member.path} is part of ${name}. ${advice}${orWhole}.`);
  }
  const groups = config.groups.filter((group) => !group.members.some(({ guid }) => guids.has(guid)));
  if (!groups.some((group) => group.class === 'data')) throw refusal('no data device would be left. Use destroy.');
  // A spare that was at work in a group that leaves is idle again, and stays on the list.
  const wasAtWork = (guid: Guid): boolean => isListed(config, guid) && !isHeldSpare(config, guid);
  const spares = config.spares.filter(({ guid }) => !guids.has(guid) || wasAtWork(guid));
  return { ...config, groups, spares };
}

/** Whether the layer above has all its data without this member. A stand-in vouches only for its own member. */
export function isDispensable(config: PoolConfig, guid: Guid, healthy: ReadonlySet<Guid>): boolean {
  const { member, group } = placeOf(config, guid);
  const own = member.spareFor ?? guid;
  const good = group.members.filter(
    (each) => each !== member && each.standing === 'active' && healthy.has(each.guid) && (each.spareFor ?? own) === own,
  );
  // A member that is out already takes nothing with it.
  return member.standing !== 'active' || countParts(good) >= group.needed;
}

export function assertDispensable(config: PoolConfig, guid: Guid, healthy: ReadonlySet<Guid>): void {
  if (isDispensable(config, guid, healthy)) return;
  throw refusal(`no other working device has the data of ${placeOf(config, guid).member.path}.`);
}

/** Gives the members' data the numbers from `firstIndex` on. */
export function numbered(groups: readonly Group[], firstIndex: number): Group[] {
  let index = firstIndex;
  return groups.map((group) => ({
    ...group,
    members: group.members.map((member) => (member.layout.kind === 'witness' ? member : withIndex(member, index++))),
  }));
}

/** The newcomer as a member of this group. */
function fitted(config: PoolConfig, group: Group, newcomer: Member): Member {
  const { layout, path } = newcomer;
  if (group.class === 'witness') {
    if (layout.kind === 'beside') throw new MmpError('usage', 'a witness has no data, so it takes no =DATA.');
    return { ...newcomer, layout: { kind: 'witness' } };
  }
  const sizes = group.members.map((member) => (member.layout.kind === 'wrapped' ? member.layout.dataBytes : 0));
  const neededBytes = Math.min(...sizes);
  if (layout.kind === 'wrapped' && group.needed > 0 && layout.dataBytes < neededBytes) {
    throw refusal(`${path} is too small: it has room for ${layout.dataBytes} bytes of data, and needs ${neededBytes}.`);
  }
  return withIndex(newcomer, nextIndex(config));
}

function isOnlyData({ groups }: PoolConfig, group: Group): boolean {
  return groups.every((each) => each === group || each.class !== 'data');
}

function nextIndex(config: PoolConfig): number {
  return 1 + Math.max(-1, ...membersOf(config.groups).map(({ layout }) => ('index' in layout ? layout.index : -1)));
}

function withIndex(member: Member, index: number): Member {
  return member.layout.kind === 'witness' ? member : { ...member, layout: { ...member.layout, index } };
}

function repointed(member: Member, from: Guid, to: Guid | undefined): Member {
  return member.spareFor === from ? { ...member, spareFor: to } : member;
}

function withGroup(config: PoolConfig, position: number, group: Group): PoolConfig {
  return { ...config, groups: config.groups.with(position, group) };
}

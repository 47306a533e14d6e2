// Brings an adopted pool in step with its ZFS pool, by the same operations as an operator's.
// Each is made wholly or not at all, so after a failure another adopt goes on from where this one stopped.
import type { JoinFlags, Operation } from '../../control/operation.ts';
import type { Member, PoolConfig } from '../../protocol/config.ts';
import type { Guid } from '../../protocol/ports.ts';
import { type OperateOptions, runOperation } from '../lifecycle/run.ts';
import type { Switch } from '../reservations/new-pool.ts';
import { deviceSpecOf, labelPathOf, type Plan } from './plan.ts';
import { presentReservation } from './reservation.ts';
import type { Leg, ZfsGroup } from './topology.ts';

export interface FollowOptions extends OperateOptions, Pick<JoinFlags, 'skipClusterCheck'> {
  /** By default a new pool has them if it can, and an existing one stays as it is. */
  readonly reservation?: Switch;
}

/** Returns what the operator should know. What is new comes first, so that no step leaves the data short of a disk. */
export async function follow(plan: Plan, existing: PoolConfig, options: FollowOptions): Promise<string[]> {
  const notes: string[] = [];
  // A spare that ZFS has made idle again leaves its group, and stays a spare.
  const released = plan.spares.flatMap((leg) => memberOf(leg) ?? []);
  /** Members and spares that have yet to go. */
  const leaving = new Set<Guid>([...plan.leaving, ...released].map(({ guid }) => guid));
  const newSpares = plan.spares.filter((leg) => !plan.known.has(leg)).map(deviceSpecOf);

  await setStanding('online');
  for (const group of plan.groups) await followGroup(group);
  if (leaving.size > 0) await run({ kind: 'remove', members: [...leaving] });
  if (newSpares.length > 0) await run({ kind: 'add', spec: { groups: [], spares: newSpares } });
  // The switch needs every member, so it comes after the lost ones have gone and before any is taken offline.
  if (options.reservation && options.reservation !== presentReservation(plan)) {
    await run({ kind: 'set', property: 'reservation', value: options.reservation });
  }
  await setStanding('offline');
  return notes;

  async function setStanding(kind: 'online' | 'offline'): Promise<void> {
    const members = plan.groups
      .flatMap(({ legs }) => legs)
      .filter((leg) => leg.offline === (kind === 'offline'))
      .flatMap((leg) => {
        const member = memberOf(leg);
        if (!member) return (leg.offline && labelPathOf(leg)) || [];
        return leg.offline === (member.standing === 'offline') ? [] : (labelPathOf(leg) ?? member.guid);
      });
    if (members.length > 0) await run({ kind, members });
  }

  async function followGroup({ class: groupClass, kind, needed, legs }: ZfsGroup): Promise<void> {
    const newcomers = legs.filter((leg) => leg.disk && !memberOf(leg));
    const anchor = legs.map((leg) => memberOf(leg)).find((member) => member !== undefined);
    if (!anchor) {
      const group = { class: groupClass, kind, needed, members: newcomers.map(deviceSpecOf) };
      if (newcomers.length > 0) await run({ kind: 'add', spec: { groups: [group], spares: [] } });
      return;
    }
    const members = existing.groups.find((group) => group.members.includes(anchor))?.members ?? [];
    const gone = members.map(({ guid }) => guid).filter((guid) => leaving.has(guid));
    const unreplaced = [...gone];
    for (const leg of newcomers) {
      const original = legs.find(({ zfsGuid }) => zfsGuid === leg.standsInFor);
      const old = original ? memberOf(original)?.guid : unreplaced.shift();
      const device = deviceSpecOf(leg);
      await run(old ? { kind: 'replace', member: old, device } : { kind: 'attach', member: anchor.guid, device });
    }
    // A replacement leaves the old member in place if its group cannot do without it.
    for (const guid of gone) if (leaving.has(guid)) await run({ kind: 'detach', member: guid });
    for (const guid of gone) leaving.delete(guid);
  }

  function memberOf(leg: Leg): Member | undefined {
    const known = plan.known.get(leg);
    return known && 'standing' in known ? known : undefined;
  }

  async function run(operation: Operation): Promise<void> {
    const target = { pool: existing.name, guid: existing.guid, devices: plan.labelPaths };
    const flags: JoinFlags = { skipClusterCheck: options.skipClusterCheck };
    const outcome = await runOperation(target, { ...operation, ...flags }, options);
    for (const { guid } of outcome.left) leaving.delete(guid);
    // A replacement's notes tell of the detach that follows here anyway.
    if (operation.kind !== 'replace') notes.push(...outcome.notes);
  }
}

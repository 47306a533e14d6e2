// Brings an adopted pool in step with its ZFS pool, by the same operations as an operator's.
// Each is made wholly or not at all, so after a failure another adopt goes on from where this one stopped.
import type { JoinFlags, Operation } from '../../control/operation.ts';
import type { Member, PoolConfig } from '../../protocol/config.ts';
import { isSpare } from '../../protocol/lifecycle/edits.ts';
import type { Guid } from '../../protocol/ports.ts';
import { type OperateOptions, runOperation } from '../lifecycle/run.ts';
import type { Switch } from '../reservations/new-pool.ts';
import { changeOfStanding, deviceSpecOf, isIdleMember, labelPathOf, type Plan, sparesToHold } from './plan.ts';
import { presentReservation } from './reservation.ts';
import type { Leg, ZfsGroup } from './topology.ts';

export interface FollowOptions extends OperateOptions, Pick<JoinFlags, 'skipClusterCheck'> {
  /** By default a new pool has them if it can, and an existing one stays as it is. */
  readonly reservation?: Switch;
}

/** Returns what the operator should know. What is new comes first, so that no step leaves the data short of a disk. */
export async function follow(plan: Plan, existing: PoolConfig, options: FollowOptions): Promise<string[]> {
  const notes: string[] = [];
  /** Members and spares that have yet to go. */
  const leaving = new Set<Guid>(plan.leaving.map(({ guid }) => guid));
  const newSpares = plan.spares.filter((leg) => !plan.known.has(leg)).map(deviceSpecOf);

  await setStanding('online');
  // A spare that ZFS has made idle again leaves its group first, or it would inherit the place of a member that goes.
  for (const leg of sparesToHold(plan)) if (memberOf(leg)) await hold(leg);
  for (const group of plan.groups) await followGroup(group);
  if (leaving.size > 0) await run({ kind: 'remove', members: [...leaving] });
  if (newSpares.length > 0) await run({ kind: 'add', spec: { groups: [], spares: newSpares } });
  for (const leg of sparesToHold(plan)) if (!memberOf(leg)) await hold(leg);
  // The switch needs every member, so it comes after the lost ones have gone and before any is taken offline.
  if (options.reservation && options.reservation !== presentReservation(plan)) {
    await run({ kind: 'set', property: 'reservation', value: options.reservation });
  }
  await setStanding('offline');
  return notes;

  async function setStanding(kind: 'online' | 'offline'): Promise<void> {
    const members = plan.groups
      .flatMap(({ legs }) => legs)
      .flatMap((leg) => {
        const member = memberOf(leg);
        if (!member) return (kind === 'offline' && leg.offline && labelPathOf(leg)) || [];
        return changeOfStanding(leg, member) === kind ? (labelPathOf(leg) ?? member.guid) : [];
      });
    if (members.length > 0) await run({ kind, members });
  }

  async function followGroup({ class: groupClass, kind, needed, legs }: ZfsGroup): Promise<void> {
    const isPromoted = (leg: Leg): boolean => groupClass !== 'cache' && isIdleMember(plan, leg);
    const newcomers = legs.filter((leg) => leg.disk && (!memberOf(leg) || isPromoted(leg)));
    const anchor = legs.flatMap((leg) => (isPromoted(leg) ? [] : (memberOf(leg) ?? [])))[0];
    if (!anchor) {
      await dropIdle(newcomers);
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
      if (!old) {
        await dropIdle([leg]);
        await run({ kind: 'attach', member: anchor.guid, device: deviceSpecOf(leg) });
        continue;
      }
      // Only a spare can change its group while ZFS has it open, so a cache device is made one first.
      if (isPromoted(leg) && !isSpare(existing, memberOf(leg)?.guid ?? '')) await hold(leg);
      const path = labelPathOf(leg) ?? plan.known.get(leg)?.path ?? '';
      await run({ kind: 'replace', member: old, device: { ...deviceSpecOf(leg), path } });
    }
    // A replacement leaves the old member in place if its group cannot do without it.
    for (const guid of gone) if (leaving.has(guid)) await run({ kind: 'detach', member: guid });
    for (const guid of gone) leaving.delete(guid);
  }

  function hold(leg: Leg): Promise<void> {
    return run({ kind: 'hold', member: plan.known.get(leg)?.guid ?? deviceSpecOf(leg).path });
  }

  /** ZFS has given these another job, and they stand in for nobody. They join anew. */
  async function dropIdle(legs: readonly Leg[]): Promise<void> {
    const members = legs.flatMap((leg) => memberOf(leg)?.guid ?? []);
    if (members.length > 0) await run({ kind: 'remove', members });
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

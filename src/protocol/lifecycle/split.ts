// Makes a new pool of one leg of each mirror. The legs leave the old pool for good before any gets the new label.
import { inContext, refusal } from '../../base/errors.ts';
import { relabelAt } from '../claim-new-disks.ts';
import type { Group, PoolConfig } from '../config.ts';
import { UNFINISHED } from '../create-pool.ts';
import { onAll } from '../on-all.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid } from '../ports.ts';
import { groupName } from '../quorum.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import { newReservation } from '../reservation/keys.ts';
import { numbered, placeOf, withDetached } from './edits.ts';
import { giveUp } from './leave.ts';
import { inTurn } from './turns.ts';

/** One leg of each group that holds data: the one in `chosen`, or else the last. A log goes along only if chosen. */
export function legsToSplit(config: PoolConfig, chosen: readonly Guid[], healthy: ReadonlySet<Guid>): Guid[] {
  for (const guid of chosen) {
    const { member, group } = placeOf(config, guid);
    if (group.needed === 0) throw refusal(`${member.path} is a ${group.class} device, which cannot be split off.`);
  }
  return config.groups.flatMap((group, position) => {
    const named = group.members.filter(({ guid }) => chosen.includes(guid));
    if (group.needed === 0 || (group.class === 'log' && named.length === 0)) return [];
    const name = group.kind === 'disk' ? group.members[0]?.path : groupName(group, position);
    const leg = named[0] ?? group.members.at(-1);
    if (group.kind !== 'mirror' || !leg) throw refusal(`${name} is no mirror, and only mirrors can be split.`);
    if (named.length > 1) throw refusal(`only one leg of ${name} can go, and ${named.length} are named.`);
    if (group.members.some(({ spareFor }) => spareFor !== undefined)) {
      throw refusal(`a device of ${name} is being replaced. Detach it or its stand-in first.`);
    }
    if (leg.standing !== 'active' || !healthy.has(leg.guid))
      throw refusal(`${leg.path} is not online. Bring it online, or name another leg.`);
    withDetached(config, leg.guid, healthy);
    return leg.guid;
  });
}

/** Leaves the new pool exported, and returns its configuration. */
export function split(ownership: Ownership, name: string, chosen: readonly Guid[]): Promise<PoolConfig> {
  return inTurn(ownership, async () => {
    const before = ownership.config;
    const legs = legsToSplit(before, chosen, healthyGuids(ownership));
    const groups = legs.map((guid): Group => {
      const { member, group } = placeOf(before, guid);
      return { class: group.class, kind: 'disk', needed: 1, members: [member] };
    });
    const { intervalMs, properties, hosts, evicted, lastUnclean, lateWriter } = before;
    const poolGuid = ownership.world.random.guid();
    const plan = {
      guid: poolGuid,
      reservation: before.reservation && newReservation(poolGuid),
      name,
      intervalMs,
      properties,
      hosts,
      evicted,
      lastUnclean,
      lateWriter,
      spares: [],
    };
    const draft: PoolConfig = { ...plan, groups: numbered(groups, 0), epoch: 1, generation: UNFINISHED };
    const finished = { ...draft, generation: UNFINISHED + 1 };
    const devices = legs.flatMap((guid) => ownership.held.get(guid) ?? []);

    await reconfigure(ownership, (config) =>
      legs.reduce((next, guid) => withDetached(next, guid, healthyGuids(ownership)), config),
    );
    try {
      // As at a creation, no leg gets the finished configuration until all can be found by their labels.
      for (const config of [draft, finished]) {
        await onAll(devices, (it) => relabelAt(ownership, it, it.disk.spanBytes, { deviceGuid: it.guid, config }));
      }
    } catch (error) {
      throw inContext(`the legs are detached, but ${name} is unfinished`, error);
    } finally {
      await Promise.all(legs.map((guid) => giveUp(ownership, guid)));
    }
    return finished;
  });
}

// Labels the partitions 9 of a ZFS pool that has no MMP pool yet.
import type { Helper } from '../../devices/helper.ts';
import { realRandom, realWorld } from '../../devices/world.ts';
import { assertStorable } from '../../format/pool-config.ts';
import type { LaunchOptions } from '../../holder/launch.ts';
import { type Candidate, isIdleSpare, memberFrom, openCandidates, refuseOldMembers } from '../../pool/candidates.ts';
import { type PoolPlan, spareFrom } from '../../pool/create.ts';
import type { DeviceSpec } from '../../pool/spec.ts';
import type { Member } from '../../protocol/config.ts';
import { createPool } from '../../protocol/create-pool.ts';
import { admitForeign } from '../admit.ts';
import { formatKeys, keyOf } from '../data-keys.ts';
import { labelPathOf } from './plan.ts';
import { type Leg, legsOf, type Topology } from './topology.ts';

/** Leaves the pool exported. */
export async function createAdopted(
  helper: Helper,
  topology: Topology,
  { name, intervalMs }: Pick<PoolPlan, 'name' | 'intervalMs'>,
  options: LaunchOptions,
): Promise<PoolPlan> {
  const present = legsOf(topology).filter((leg) => leg.disk);
  const opened = await openCandidates(helper, present.map(deviceSpecOf));
  const candidates = new Map(present.map((leg, at) => [leg, opened[at]]));
  const spares = topology.spares.flatMap((leg) => candidates.get(leg) ?? []);
  let index = 0;
  const plan: PoolPlan = {
    guid: realRandom.guid(),
    name,
    intervalMs,
    groups: topology.groups.map(({ class: groupClass, kind, needed, legs }) => ({
      class: groupClass,
      kind,
      needed,
      members: legs.map((leg) => memberFor(leg, candidates.get(leg), index++)),
    })),
    spares: spares.map(spareFrom),
    properties: {},
  };
  assertStorable({ ...plan, epoch: 0, generation: 0 });

  // ZFS pools may share a spare, and then their MMP pools do.
  const fresh = opened.filter((candidate) => !(spares.includes(candidate) && isIdleSpare(candidate)));
  const paths = fresh.map(({ disk }) => disk.path);
  await admitForeign(helper, paths, { ...options, force: false });
  const disks = new Map(fresh.map(({ guid, disk }) => [guid, disk]));
  await createPool(realWorld(), disks, plan, refuseOldMembers(false), options);
  return plan;
}

export function deviceSpecOf(leg: Leg): DeviceSpec {
  return { path: labelPathOf(leg) ?? '', dataPath: leg.disk?.place.dataPath };
}

/** An absent disk keeps its place as an offline member, so that its group has the width and parity that ZFS gives it. */
export function memberFor(leg: Leg, candidate: Candidate | undefined, index: number): Member {
  if (candidate) return { ...memberFrom(candidate, index), standing: leg.offline ? 'offline' : 'active' };
  const data = { dataId: formatKeys({ content: keyOf(leg.zfsGuid) }), dataPath: leg.zfsPath };
  return {
    guid: realRandom.guid(),
    path: leg.zfsPath,
    standing: 'offline',
    layout: { kind: 'beside', index, ...data },
  };
}

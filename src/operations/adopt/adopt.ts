// Guards an existing ZFS pool from the partitions 9 of its own disks, or brings that guard up to date.
import { attempting, refusal } from '../../base/errors.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import { RealStorage } from '../../disks/storage.ts';
import { assertStorable } from '../../format/pool-config.ts';
import { type Helper, withHelper } from '../../linux/helper.ts';
import { realRandom, realWorld } from '../../linux/world.ts';
import { admitForeign } from '../../probe/admit.ts';
import { formatKeys, keyOf } from '../../probe/data-keys.ts';
import { Regions } from '../../disks/region.ts';
import type { Admission } from '../../protocol/claim-new-disks.ts';
import type { Group, Member } from '../../protocol/config.ts';
import { heldSpareGroup } from '../../protocol/lifecycle/held-spares.ts';
import { isFreeSpare } from '../../protocol/lifecycle/spares.ts';
import { DEFAULT_INTERVAL_MS } from '../../protocol/timing.ts';
import { type Candidate, dataPathsOf, memberFrom, openCandidates, refuseOldMembers } from '../candidates.ts';
import { type Created, type PoolPlan, spareFrom } from '../create.ts';
import { createReserved, type ReservationChoice, type Switch } from '../reservations/new-pool.ts';
import { follow, type FollowOptions } from './follow.ts';
import {
  changeOfStanding,
  dataOf,
  deviceSpecOf,
  isIdleMember,
  labelPathOf,
  type Plan,
  planAdoption,
  sparesToHold,
} from './plan.ts';
import { foreseeReservation, presentReservation } from './reservation.ts';
import { type Leg, legsOf } from './topology.ts';

export interface Adoption extends Pick<Plan, 'zfsGuid' | 'labelPaths' | 'notes'>, ReservationChoice {
  readonly pool: string;
  /** Of the MMP pool, once there is one. */
  readonly guid?: string;
  readonly action: 'create' | 'update' | 'none';
  readonly devices: readonly PlannedDevice[];
  /** The command for the next import of the ZFS pool, if that has to differ from the usual one. */
  readonly nextZfsImport?: string;
}

export interface AdoptOptions extends FollowOptions {
  /** For a pool that is created. */
  readonly intervalMs?: number;
}

/** Says what `adopt` would do. */
export function previewAdoption(pool: string, specs: readonly string[], wanted?: Switch): Promise<Adoption> {
  return withPlan(pool, specs, async (plan, helper) =>
    adoptionOf(pool, plan, await foreseeReservation(helper, plan, wanted)),
  );
}

/** Does what `agreed` says. The operator may have taken long to agree, so the disks are read again. */
export function adopt(agreed: Adoption, specs: readonly string[], options: AdoptOptions): Promise<Adoption> {
  const { pool } = agreed;
  return withPlan(pool, specs, async (plan, helper) => {
    const adoption = adoptionOf(pool, plan, await foreseeReservation(helper, plan, options.reservation));
    const essence = ({ zfsGuid, guid, devices }: Adoption): string => JSON.stringify([zfsGuid, guid, devices]);
    if (essence(adoption) !== essence(agreed)) throw refusal('the disks have changed since the plan. Try again.');
    const { intervalMs = DEFAULT_INTERVAL_MS, ...patience } = options;
    if (plan.existing) return { ...adoption, notes: await follow(plan, plan.existing, patience) };
    const created = await createAdopted(helper, plan, { name: pool, intervalMs }, patience);
    const { reservation, reservationReason } = created;
    return { ...adoption, guid: created.plan.guid, reservation, reservationReason };
  });
}

function adoptionOf(pool: string, plan: Plan, choice: ReservationChoice): Adoption {
  const { zfsGuid, existing, labelPaths, notes } = plan;
  const devices = plannedDevices(plan);
  const isInStep = devices.every(({ action }) => action === 'keep') && choice.reservation === presentReservation(plan);
  const action = !existing ? 'create' : isInStep ? 'none' : 'update';
  return {
    pool,
    zfsGuid,
    guid: existing?.guid,
    action,
    devices,
    labelPaths,
    notes,
    nextZfsImport: nextImport(pool, plan),
    ...choice,
  };
}

/** Given the folder, ZFS picks either name of a whole disk, and then keeps it. See gate/links.ts. */
function nextImport(pool: string, plan: Plan): string | undefined {
  const isMisnamed = ({ isWholeDisk, offline, zfsPath }: Leg): boolean =>
    !!isWholeDisk && !offline && !/^\/dev\/mmp\/.+p1$/.test(zfsPath);
  if (!legsOf(plan).some(isMisnamed)) return undefined;
  return `zpool import $(printf -- '-d %s ' /dev/mmp/${pool}/*p1) -o cachefile=none ${pool}`;
}

function withPlan<T>(
  pool: string,
  specs: readonly string[],
  work: (plan: Plan, helper: Helper) => Promise<T>,
): Promise<T> {
  const done = withHelper(async (helper) =>
    work(await Regions.during(helper, (regions) => planAdoption(regions, pool, specs)), helper),
  );
  return attempting(`cannot adopt ${pool}`, done);
}

/** One line of a plan, as `mmpctl adopt` shows it. */
export interface PlannedDevice {
  /** Where its labels are or will be. Absent for a disk that is not there. */
  readonly path?: string;
  readonly data: string;
  readonly class?: Group['class'] | 'spare';
  /** Such as `raidz2-0`. Absent for a lone disk. */
  readonly group?: string;
  readonly offline?: boolean;
  /** `hold`, `activate` and `release` are of spares. */
  readonly action: 'add' | 'keep' | 'offline' | 'online' | 'hold' | 'activate' | 'release' | 'remove';
}

function plannedDevices(plan: Plan): PlannedDevice[] {
  function planned(leg: Leg, deviceClass: PlannedDevice['class'], group?: string): PlannedDevice {
    const { offline } = leg;
    const known = plan.known.get(leg);
    const [path, data] = [labelPathOf(leg) ?? (leg.disk && known?.path), leg.disk?.place.dataPath ?? leg.zfsPath];
    return { path, data, class: deviceClass, group, offline, action: actionFor(plan, leg, deviceClass) };
  }
  return [
    ...plan.groups.flatMap((group) => group.legs.map((leg) => planned(leg, group.class, group.name))),
    ...plan.spares.map((leg) => planned(leg, 'spare')),
    ...plan.leaving.map((each) => ({ path: each.path, data: dataOf(each)?.dataPath ?? '', action: 'remove' as const })),
  ];
}

function actionFor(plan: Plan, leg: Leg, deviceClass: PlannedDevice['class']): PlannedDevice['action'] {
  const { existing, known } = plan;
  const listed = known.get(leg);
  // Only a new pool is given a place for a disk that is not there.
  if (!listed) return existing && !leg.disk ? 'keep' : 'add';
  const isAtWork = 'standing' in listed && !isIdleMember(plan, leg);
  if (deviceClass === 'spare') return isAtWork ? 'release' : sparesToHold(plan).includes(leg) ? 'hold' : 'keep';
  if (!('standing' in listed) || (!isAtWork && deviceClass !== 'cache')) return 'activate';
  return changeOfStanding(leg, listed) ?? 'keep';
}

/** Labels the partitions 9 of a ZFS pool that has no MMP pool yet, and leaves that pool exported. */
async function createAdopted(
  helper: Helper,
  topology: Plan,
  { name, intervalMs }: Pick<PoolPlan, 'name' | 'intervalMs'>,
  { reservation: wanted, ...options }: LaunchOptions & Pick<AdoptOptions, 'reservation'>,
): Promise<Created> {
  const present = legsOf(topology).filter((leg) => leg.disk);
  const opened = await openCandidates(helper, present.map(deviceSpecOf));
  const candidates = new Map(present.map((leg, at) => [leg, opened[at]]));
  const candidatesOf = (legs: Iterable<Leg>): Candidate[] => [...legs].flatMap((leg) => candidates.get(leg) ?? []);
  // One that has the label of an idle spare keeps its GUID, by which a pool that is out of sight may list it.
  const held = candidatesOf(sparesToHold(topology)).map((it) => ({ ...it, guid: spareFrom(it).guid }));
  const shared = candidatesOf(topology.shared);
  let index = 0;
  const plan: PoolPlan = {
    guid: realRandom.guid(),
    name,
    intervalMs,
    groups: [
      ...topology.groups.map(({ class: groupClass, kind, needed, legs }) => ({
        class: groupClass,
        kind,
        needed,
        members: legs.map((leg) => memberFor(leg, candidates.get(leg), index++)),
      })),
      ...held.map((spare) => heldSpareGroup(memberFrom(spare, index++))),
    ],
    spares: [...held, ...shared].map(spareFrom),
    properties: {},
  };
  assertStorable({ ...plan, epoch: 0, generation: 0 });

  const fresh = [...candidatesOf(topology.groups.flatMap(({ legs }) => legs)), ...held];
  const paths = fresh.map(({ disk }) => disk.path);
  await admitForeign(helper, paths, { ...options, force: false });
  const disks = new Map(fresh.map(({ guid, disk }) => [guid, disk]));
  const admit: Admission = (guid, disk, observation) => {
    const { label } = observation;
    if (label?.deviceGuid !== guid || !isFreeSpare(label)) refuseOldMembers(false)(guid, disk, observation);
  };
  const pool = { plan, disks, admit, wanted };
  return { plan, ...(await createReserved(realWorld(), new RealStorage(helper, dataPathsOf(fresh)), pool, options)) };
}

/** An absent disk keeps its place as an offline member, so that its group has the width and parity that ZFS gives it. */
function memberFor(leg: Leg, candidate: Candidate | undefined, index: number): Member {
  if (candidate) return { ...memberFrom(candidate, index), standing: leg.offline ? 'offline' : 'active' };
  const dataId = formatKeys({ content: keyOf(leg.zfsGuid) });
  const layout = { kind: 'beside', index, dataId, dataPath: leg.zfsPath } as const;
  return { guid: realRandom.guid(), path: leg.zfsPath, standing: 'offline', layout };
}

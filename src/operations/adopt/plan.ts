// The pool that matches a ZFS pool, and how it differs from the one that is there. Writes nothing.
import { allOf } from '../../base/concurrency.ts';
import { refusal } from '../../base/errors.ts';
import { membersAmong, poolsAmong } from '../../disks/discover.ts';
import { scan, type Scanned } from '../../disks/scan.ts';
import { bestMatch, type DataName } from '../../probe/data-id.ts';
import { keyOf, type Keys, readKeys } from '../../probe/data-keys.ts';
import { readLabelAreas, strayBetweenLabels } from '../../probe/label-areas.ts';
import { naming, type Regions } from '../../disks/region.ts';
import { type Member, membersOf, type PoolConfig, samePool, type Spare } from '../../protocol/config.ts';
import { whyUnusable } from '../../protocol/import-pool.ts';
import { isHeldSpare } from '../../protocol/lifecycle/edits.ts';
import { someOf } from '../../protocol/words.ts';
import type { DeviceSpec } from '../../settings/pool-spec.ts';
import { sharingOf } from './spare-sharing.ts';
import { type Leg, legsOf, type Topology, topologyOf } from './topology.ts';
import { findZfsDisks, type ZfsDisk } from './zfs-disks.ts';

export interface Plan extends Topology {
  /** The pool that an earlier adopt made. */
  readonly existing: PoolConfig | undefined;
  /** The member or spare that a leg is already. */
  readonly known: ReadonlyMap<Leg, Member | Spare>;
  /** The spares that get no gate, because another pool lists them or has them. */
  readonly shared: ReadonlySet<Leg>;
  /** Members and spares that ZFS does not have any more. */
  readonly leaving: readonly (Member | Spare)[];
  /** Where the pool's labels are, or will be. */
  readonly labelPaths: readonly string[];
}

export async function planAdoption(regions: Regions, pool: string, specs: readonly string[]): Promise<Plan> {
  const found = await findZfsDisks(regions, specs);
  const { devices, existing } = await findLabels(regions, pool, [...specs, ...found.reserved]);
  const labels = await labelsOf(regions, found.disks, devices);
  const spares = devices.filter(({ label }) => existing?.spares.some(({ guid }) => guid === label?.deviceGuid));
  const members = new Set(existing && membersAmong(devices, existing).values());
  const isOwn = (it: Scanned): boolean => members.has(it) || spares.includes(it);
  const inZfs = topologyOf(pool, found, new Set([...labels].flatMap(([disk, it]) => (isOwn(it) ? disk : []))));
  const listed = existing ? [...membersOf(existing.groups), ...existing.spares] : [];
  const known = await matchLegs(regions, legsOf(inZfs), listed);
  if (existing && known.size === 0) {
    throw refusal(`an MMP pool of that name, with GUID ${existing.guid}, guards other data. Destroy it first.`);
  }

  // A disk that was absent at the time, or whose partition 9 has been wiped, joins as a new one.
  const labelled = new Set(devices.map(({ label }) => label?.deviceGuid));
  for (const [leg, { guid }] of known) if (labelPathOf(leg) && !labelled.has(guid)) known.delete(leg);

  const sharings = new Map(
    inZfs.spares.flatMap((leg) => {
      const own =
        leg.disk &&
        (labels.get(leg.disk) ?? devices.find(({ label }) => label && label.deviceGuid === known.get(leg)?.guid));
      const sharing = own && !members.has(own) && sharingOf(pool, own, devices, existing);
      return sharing ? [[leg, sharing] as const] : [];
    }),
  );
  const topology = {
    ...inZfs,
    spares: inZfs.spares.filter((leg) => known.has(leg) || !sharings.get(leg)?.isTaken),
    notes: [...inZfs.notes, ...[...sharings.values()].map(({ note }) => note)],
  };
  const legs = legsOf(topology);
  const fresh = legs.filter((leg) => !known.has(leg));
  const resilvering = existing && fresh.find(({ standsInFor, disk }) => standsInFor && disk)?.disk;
  if (resilvering) {
    const advice = 'Try again when ZFS has detached one of the two.';
    throw refusal(`ZFS has ${resilvering.name} standing in for another disk. ${advice}`);
  }
  refuseUnplaced(pool, topology, fresh, existing);
  await allOf(
    fresh
      .flatMap((leg) => labelPathOf(leg) ?? [])
      .map((path) => naming(path, assertFree(regions, path, devices, existing))),
  );
  const staying = new Set([...known.values()].map(({ guid }) => guid));
  // A spare that is a member too is listed twice.
  const leaving = listed.filter(
    (each) => !staying.has(each.guid) && dataOf(each) && each === listed.find(({ guid }) => guid === each.guid),
  );
  // A witness, labels on a LUN, or a member that leaves.
  const elsewhere = [...members].map(({ path }) => path);
  const labelPaths = [...new Set([...legs.flatMap((leg) => labelPathOf(leg) ?? []), ...elsewhere])];
  return { ...topology, existing, known, shared: new Set(sharings.keys()), leaving, labelPaths };
}

/** Whether a leg is a member that does not vote: a cache device, or an idle spare that is held. */
export function isIdleMember({ existing, known }: Plan, leg: Leg): boolean {
  const guid = known.get(leg)?.guid;
  return !!existing?.groups.some((group) => group.class === 'cache' && group.members.some((it) => it.guid === guid));
}

/** What a member needs to stand as its leg does. One whose disk is not found is never brought online. */
export function changeOfStanding({ offline, disk }: Leg, { standing }: Member): 'online' | 'offline' | undefined {
  if (offline) return standing === 'offline' ? undefined : 'offline';
  return standing === 'offline' && disk ? 'online' : undefined;
}

/** The spares that are to be behind the gate, and are not idle there yet. */
export function sparesToHold({ spares, shared, existing, known }: Plan): Leg[] {
  return spares.filter((leg) => !shared.has(leg) && !(existing && isHeldSpare(existing, known.get(leg)?.guid ?? '')));
}

export function labelPathOf({ disk }: Leg): string | undefined {
  return disk?.place.kind === 'ready' ? disk.place.labelPath : undefined;
}

export function deviceSpecOf(leg: Leg): DeviceSpec {
  return { path: labelPathOf(leg) ?? '', dataPath: leg.disk?.place.dataPath };
}

export function dataOf(listed: Member | Spare): DataName | undefined {
  if (!('layout' in listed)) return listed.beside;
  return listed.layout.kind === 'beside' ? listed.layout : undefined;
}

/** A disk that has left ZFS still votes until it leaves here too, so members are also looked for where they last were. */
async function findLabels(
  { helper }: Regions,
  pool: string,
  specs: readonly string[],
): Promise<{ devices: readonly Scanned[]; existing: PoolConfig | undefined }> {
  const { devices } = await scan(helper, specs);
  const existing = existingPool(pool, devices);
  if (!existing) return { devices, existing };
  const present = membersAmong(devices, existing);
  const lastPaths = membersOf(existing.groups).flatMap(({ guid, path }) => (present.has(guid) ? [] : path));
  const more = membersAmong((await scan(helper, lastPaths)).devices, existing);
  const all = [...devices, ...[...more].flatMap(([guid, device]) => (present.has(guid) ? [] : device))];
  return { devices: all, existing: existingPool(pool, all) };
}

/** What was read on the partition 9 of each cache device and spare. */
async function labelsOf(
  regions: Regions,
  disks: readonly ZfsDisk[],
  devices: readonly Scanned[],
): Promise<Map<ZfsDisk, Scanned>> {
  const entries = disks.map(async (disk) => {
    if (disk.config.poolGuid || disk.place.kind !== 'ready') return [];
    // One that cannot be opened is refused later, if it is this pool's.
    const region = await regions.open(disk.place.labelPath).catch(() => undefined);
    const device = devices.find(({ identity }) => identity === region?.device.identity);
    return device ? [[disk, device] as const] : [];
  });
  return new Map((await Promise.all(entries)).flat());
}

function existingPool(pool: string, devices: readonly Scanned[]): PoolConfig | undefined {
  const [config, namesake] = poolsAmong(devices).filter((each) => each.name === pool && !whyUnusable(each));
  if (!namesake) return config;
  throw refusal(`two MMP pools have that name: ${config?.guid} and ${namesake.guid}. Destroy one.`);
}

/** By the identity of the data, as an import would. A leg whose disk is absent still has its vdev's GUID. */
async function matchLegs(
  regions: Regions,
  legs: readonly Leg[],
  listed: readonly (Member | Spare)[],
): Promise<Map<Leg, Member | Spare>> {
  const known = new Map<Leg, Member | Spare>();
  if (listed.length === 0) return known;
  const keysOf = async ({ disk, zfsGuid }: Leg): Promise<Keys> => {
    const path = disk?.place.dataPath;
    return {
      ...(path && (await naming(path, readKeys(regions, await regions.open(path), false)))),
      content: keyOf(zfsGuid),
    };
  };
  const examined = await allOf(
    legs.map(async (leg) => ({ leg, path: leg.disk?.name ?? leg.zfsPath, keys: await keysOf(leg) })),
  );
  for (const each of listed) {
    const data = dataOf(each);
    const leg = data && bestMatch(data, examined)?.leg;
    if (leg && !known.has(leg)) known.set(leg, each);
  }
  return known;
}

function refuseUnplaced(
  pool: string,
  topology: Topology,
  fresh: readonly Leg[],
  existing: PoolConfig | undefined,
): void {
  const places = fresh.flatMap(({ disk }) => (disk && disk.place.kind !== 'ready' ? disk.place : []));
  if (places.length === 0) return;
  const problems = someOf(places.map(({ problem }) => problem));
  if (places.every(({ kind }) => kind === 'unreachable')) throw refusal(problems);
  const advice = existing
    ? 'Give such a disk labels on a small LUN, with mmpctl add, attach or replace and LABELS=DATA.'
    : 'Put the labels on a small LUN instead, which every node sees. Give it a partition of 8 MiB for each LABELS in:\n' +
      `  mmpctl create ${pool} ${createWords(topology).join(' ')}`;
  throw refusal(`${problems}\n${advice}`);
}

function createWords({ groups, spares }: Topology): string[] {
  let count = 0;
  const words = (legs: readonly Leg[]): string[] =>
    legs.flatMap((leg) => (leg.disk ? `${labelPathOf(leg) ?? `LABELS${++count}`}=${leg.disk.place.dataPath}` : []));
  // A lone disk that followed a mirror would become a leg of it.
  const rank = ({ name, class: groupClass }: Topology['groups'][number]): number =>
    groupClass === 'data' ? Number(!!name) : 2;
  return [
    ...groups
      .toSorted((a, b) => rank(a) - rank(b))
      .flatMap((group) => [
        ...(group.class === 'data' ? [] : [group.class]),
        ...(group.name ? [group.name.replace(/-\d+$/, '')] : []),
        ...words(group.legs),
      ]),
    ...(spares.length > 0 ? ['spare', ...words(spares)] : []),
  ];
}

/** Every byte has to be zero or ours: nothing vouches for what else a partition 9 may be used for. */
async function assertFree(
  regions: Regions,
  path: string,
  devices: readonly Scanned[],
  existing: PoolConfig | undefined,
): Promise<void> {
  const region = await regions.open(path);
  const config = devices.find(({ identity }) => identity === region.device.identity)?.label?.config;
  if (config && !whyUnusable(config) && !(existing && samePool(config, existing))) {
    throw refusal(
      `it is a member of the MMP pool ${config.name}. If that pool can do without it, clear it with mmpctl labelclear --force.`,
    );
  }
  const strayAt = (await readLabelAreas(region)).strayAt ?? (await strayBetweenLabels(region));
  if (strayAt === undefined) return;
  throw refusal(
    `it is not empty: there is data at byte ${strayAt}. If that is left over from before ZFS, zero the partition.`,
  );
}

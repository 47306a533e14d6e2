// Puts a ZFS pool's topology together. Each label describes only the top-level vdev that its own disk is in.
import { MmpError, refusal } from '../../base/errors.ts';
import type { Vdev, ZfsConfig } from '../../format/foreign/zfs-config.ts';
import { type Group, MAX_DEVICES } from '../../protocol/config.ts';
import { someOf } from '../../protocol/words.ts';
import type { ZfsDisk, ZfsDisks } from './zfs-disks.ts';

export interface Leg {
  readonly zfsGuid: string;
  /** Where ZFS last had it. */
  readonly zfsPath: string;
  /** Whether ZFS's labels say that it does without it. */
  readonly offline: boolean;
  /** Absent only if the leg is offline, or another stands in for it. */
  readonly disk: ZfsDisk | undefined;
  /** ZFS has partitioned the disk itself. */
  readonly isWholeDisk?: boolean;
  /** On a spare that is in use, or a disk that is replacing another: the GUID of that other. */
  readonly standsInFor?: string;
}

export interface ZfsGroup extends Omit<Group, 'members'> {
  /** As zpool has it: `raidz2-0`. Absent for a lone disk. */
  readonly name?: string;
  readonly legs: readonly Leg[];
}

type Leaf = Vdev & Pick<Leg, 'standsInFor'>;

export interface Topology {
  readonly zfsGuid: string;
  readonly groups: readonly ZfsGroup[];
  readonly spares: readonly Leg[];
  /** What the operator should know before agreeing. */
  readonly notes: readonly string[];
}

/** `guarded` are the disks that are members of its MMP pool already. */
export function topologyOf(
  pool: string,
  { disks, problems }: Omit<ZfsDisks, 'reserved'>,
  guarded: ReadonlySet<ZfsDisk> = new Set(),
): Topology {
  const fail = (problem: string): MmpError => refusal(someOf([problem, ...problems]));
  const newest = newestConfig(pool, disks, fail);
  const own = disks.filter(({ config }) => config.poolGuid === newest.poolGuid).sort(newestFirst);
  const notes = problems.map((problem) => `Not read: ${problem}.`);

  const candidates = [...own, ...disks.filter(({ config }) => !config.poolGuid)];
  const disksOf = (guid: string): ZfsDisk[] => candidates.filter(({ config }) => config.guid === guid);

  function legOf(leaf: Leaf, siblings: readonly Leaf[]): Leg {
    const { guid, path = `the vdev ${guid}`, absence, standsInFor, isWholeDisk } = leaf;
    const [disk, twin] = disksOf(guid);
    if (disk && twin)
      throw fail(`${disk.name} and ${twin.name} are the same vdev, and one may be a copy. Name only one`);
    if (!disk && !absence) {
      const missing = `that ZFS knew as ${path} is not found`;
      // ZFS does not record that it cannot open a disk, even when it has activated a spare for that reason.
      const [standIn] = siblings.flatMap((it) => (it.standsInFor === guid && !it.absence ? disksOf(it.guid) : []));
      if (!standIn) throw fail(`the disk ${missing}. Name it with -d, or take it offline in ZFS`);
      notes.push(`The disk ${missing}, and ${standIn.name} stands in for it. If it still works, name it with -d.`);
    }
    return { zfsGuid: guid, zfsPath: path, offline: absence !== undefined, disk, standsInFor, isWholeDisk };
  }

  const groups: ZfsGroup[] = [];
  const tops = new Map(own.toReversed().flatMap(({ config: { top } }) => (top ? [[top.id, top] as const] : [])));
  const holes = new Set(newest.holes);
  const unseen: number[] = [];
  // Labels from before 2009 do not count the top-level vdevs.
  for (let id = 0; id < (newest.topCount || Math.max(...tops.keys()) + 1); id++) {
    const top = tops.get(id);
    if (holes.has(id)) continue;
    if (top) groups.push(groupOf(top, legOf));
    else unseen.push(id);
  }
  if (unseen.length > 0) {
    const missing = `no disk of top-level vdev ${unseen.slice(0, 10).join(', ')} is found`;
    if (!newest.hasRemovals) throw fail(`${missing}. Name all the pool's disks with -d`);
    notes.push(`A vdev was once removed from this pool, and ${missing}. Compare the plan with zpool status.`);
  }
  if (!groups.some((group) => group.class === 'data')) throw fail('none of its data disks is found');

  const { legs: aux, notes: auxNotes } = auxiliaries(own, disks, guarded);
  const inUse = new Set(groups.flatMap(({ legs }) => legs.map(({ zfsGuid }) => zfsGuid)));
  const idle = (state: string): Leg[] =>
    aux.filter((leg) => leg.disk?.config.state === state && !inUse.has(leg.zfsGuid));
  for (const leg of idle('cache')) groups.push({ class: 'cache', kind: 'disk', needed: 0, legs: [leg] });
  const spares = idle('spare');
  if (legsOf({ groups, spares }).length > MAX_DEVICES) throw fail(`it has more than ${MAX_DEVICES} devices`);
  if (newest.state === 'active') {
    notes.push(`${newest.hostname ?? 'A host'} has not exported the ZFS pool. Export it there before mmpctl import.`);
  }
  return { zfsGuid: newest.poolGuid ?? '', groups, spares, notes: [...notes, ...auxNotes] };
}

export function legsOf({ groups, spares }: Pick<Topology, 'groups' | 'spares'>): Leg[] {
  return [...groups.flatMap(({ legs }) => legs), ...spares];
}

function newestConfig(pool: string, disks: readonly ZfsDisk[], fail: (problem: string) => MmpError): ZfsConfig {
  // A leg that was offline has missed a rename or a destroy. One that was detached has txg 0.
  const sorted = disks.filter(({ config }) => config.poolGuid && config.txg > 0n).sort(newestFirst);
  const pools = [...new Map(sorted.toReversed().map(({ config }) => [config.poolGuid, config])).values()];
  const alive = pools.filter(({ state }) => state !== 'destroyed');
  const [config, namesake] = alive.filter((each) => each.pool === pool);
  if (config && namesake) {
    throw fail(`two ZFS pools have that name: ${config.poolGuid} and ${namesake.poolGuid}. Name only the disks of one`);
  }
  if (config) return config;
  if (pools.some((each) => each.pool === pool)) throw fail('the ZFS pool of that name has been destroyed');
  const others = alive.slice(0, 5).map((each) => each.pool);
  throw fail(
    `there is no ZFS pool of that name on these disks${others.length > 0 ? `. They hold ${others.join(', ')}` : ''}`,
  );
}

function newestFirst(a: ZfsDisk, b: ZfsDisk): number {
  return Number(b.config.txg - a.config.txg);
}

function groupOf(top: Vdev, legOf: (leaf: Leaf, siblings: readonly Leaf[]) => Leg): ZfsGroup {
  const leaves = leavesOf(top);
  const legs = leaves.map((leaf) => legOf(leaf, leaves));
  const groupClass = (['log', 'special', 'dedup'] as const).find((name) => name === top.bias) ?? 'data';
  if (legs.every(({ offline }) => offline) && groupClass !== 'log') {
    throw refusal(`ZFS has no working disk in top-level vdev ${top.id}. Repair the pool first.`);
  }
  if (top.type !== 'raidz' && top.type !== 'draid') {
    // A lone disk that is being replaced, or that a spare stands in for, is a mirror for that time.
    if (legs.length > 1) return { class: groupClass, kind: 'mirror', needed: 1, legs, name: `mirror-${top.id}` };
    return { class: groupClass, kind: 'disk', needed: 1, legs };
  }
  if (top.parity < 1 || top.parity > 3 || top.parity >= top.children.length) {
    throw refusal(`top-level vdev ${top.id} has ${top.children.length} disks and a parity of ${top.parity}.`);
  }
  const needed = Math.min(legs.length, top.children.length - top.parity);
  return { class: groupClass, kind: top.type, needed, legs, name: `${top.type}${top.parity}-${top.id}` };
}

/** The spare of a dRAID is spread over its disks, and is no disk itself. */
function leavesOf(vdev: Leaf): Leaf[] {
  if (vdev.type === 'dspare') return [];
  if (vdev.children.length === 0) return [vdev];
  const leaves = vdev.children.flatMap((child) => leavesOf({ ...child, absence: child.absence ?? vdev.absence }));
  if (vdev.type !== 'spare' && vdev.type !== 'replacing') return leaves;
  return leaves.map((leaf, at) => (at === 0 ? leaf : { ...leaf, standsInFor: leaves[0]?.guid }));
}

/** Cache devices and spares do not name their pool. Recent OpenZFS copies an uberblock to them, which may tell. */
function auxiliaries(
  own: readonly ZfsDisk[],
  disks: readonly ZfsDisk[],
  guarded: ReadonlySet<ZfsDisk>,
): { legs: Leg[]; notes: string[] } {
  const sumsOf = (some: readonly ZfsDisk[]): Set<bigint> => new Set(some.flatMap(({ guidSums }) => guidSums));
  const ours = sumsOf(own);
  const others = disks.filter((disk) => disk.config.poolGuid && !own.includes(disk));
  const theirs = sumsOf(others);
  const legs: Leg[] = [];
  const notes: string[] = [];
  for (const disk of disks.filter(({ config }) => !config.poolGuid)) {
    const { name, config, guidSums } = disk;
    const proven = guarded.has(disk) || guidSums.some((sum) => ours.has(sum));
    if (!proven && guidSums.some((sum) => theirs.has(sum))) continue;
    const doubt = `${name} is a ZFS ${config.state} device, and does not say of which pool`;
    if (!proven && others.length > 0) {
      notes.push(`${doubt}. It is left out: to include it, name only this pool's disks.`);
      continue;
    }
    if (!proven) notes.push(`${doubt}. Leave it out of -d if it is another's.`);
    legs.push({ zfsGuid: config.guid, zfsPath: name, offline: false, disk });
  }
  return { legs, notes };
}

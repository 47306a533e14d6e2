// Becoming the owner of a pool: activity check, claim, first beat.
import { failureOf, MmpError } from '../base/errors.ts';
import { acquire, type Acquired, nextEpoch, type Target } from './acquire.ts';
import type { Aim, Patience, Quiet } from './activity-check.ts';
import { BlockFactory } from './block-factory.ts';
import {
  claimedGuids,
  compareVersions,
  type Group,
  type Member,
  membersOf,
  type PoolConfig,
  samePool,
  type UncleanOwner,
} from './config.ts';
import { UNFINISHED } from './create-pool.ts';
import { type Ages, compareAges, refuseRollback } from './floor.ts';
import { startHeartbeat } from './heartbeat.ts';
import { refuseUnlistedHost } from './hosts.ts';
import { recordLateWriters, watchForLateBeats } from './late-beats.ts';
import { canSpareFailing, startMemberRepair, withFailuresRecorded } from './member-repair.ts';
import { Ownership } from './ownership.ts';
import type { Disk, Guid, Label, World } from './ports.ts';
import { admits, quorumOf, votersOf } from './quorum.ts';
import { commit, reconfigure, recordRollbacks } from './reconfigure.ts';
import { release } from './release.ts';
import type { Storage } from './reservation/ports.ts';
import { Reservations } from './reservation/reservations.ts';
import { resumeWhenSuspended } from './resume.ts';
import { withAbsencesMarked } from './resync.ts';
import { latestOn } from './slots.ts';
import { Watch } from './watch.ts';
import { someOf } from './words.ts';

export interface ImportOptions extends Patience {
  /** By default, the one in the configuration. */
  readonly intervalMs?: number;
  /** Goes on without a quorum, and records the missing members as faulted. An owner that sees only those is not noticed. */
  readonly missingOk?: boolean;
  /** Goes on with a member that has gone back in time, although no other has its data. */
  readonly acceptRollback?: boolean;
  /** For the change of that list, which has to work when none of its nodes is left. */
  readonly ignoresHosts?: boolean;
  /** Without it, no LUN can be reserved. */
  readonly storage?: Storage;
}

export interface Imported {
  readonly ownership: Ownership;
  /** The key is registered. Whoever wants the data has it reserved, once nothing speaks against the import any more. */
  readonly reservations: Reservations;
  readonly creditedMs: number;
  readonly previousOwner: UncleanOwner | undefined;
  /** Set if there was no quorum: the paths of the members that were left out. */
  readonly forcedWithout: readonly string[] | undefined;
  /** The paths of the members that are used although they have gone back in time. */
  readonly acceptedRollbacks: readonly string[];
}

const NO_STORAGE: Storage = {
  survey: (_config, disks) => new Map([...disks.keys()].map((guid) => [guid, { objection: 'it is no LUN' }])),
  watch: () => () => undefined,
};

/** `found` is the configuration by which `disks` were picked. What counts is the newest that they hold. */
export async function importPool(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  options: ImportOptions = {},
): Promise<Imported> {
  const refuseHost = (config: PoolConfig): void => {
    if (!options.ignoresHosts) refuseUnlistedHost(config, world.identity.node);
  };
  refuseHost(found);
  const watch = watchPool(world, disks, found, options.missingOk);
  const aimAtQuorum = aimAtPool(watch, found);
  /** The configuration without the voters that cannot be seen, if the operator allows that and it is needed. */
  const forced = (): PoolConfig | undefined => {
    if (!options.missingOk || !watch.config) return undefined;
    const visible = new Set([...watch.current.keys()].filter((guid) => !disks.get(guid)?.writeRefusal));
    return admits(aimAtQuorum().quorum, visible) ? undefined : withOnly(watch.config, visible);
  };
  let last: { polls: number; config: PoolConfig | undefined; aim: Aim } | undefined;
  // It is asked whenever a device answers, and takes time that grows with their number.
  const aim = (): Aim => {
    if (last?.polls !== watch.polls || last.config !== watch.config) {
      const reduced = forced();
      last = { polls: watch.polls, config: watch.config, aim: reduced ? aimOf(reduced) : aimAtQuorum() };
    }
    return last.aim;
  };

  let config = found;
  let override: PoolConfig | undefined;
  // Each attempt has a key of its own.
  let reservations!: Reservations;
  let ages!: Ages;
  const admit = (quiet: Quiet): BlockFactory => {
    config = watch.config ?? found;
    refuseUnusable(config);
    refuseHost(config);
    override = forced();
    ages = compareAges(config, quiet, disks);
    if (!options.acceptRollback) refuseRollback(ages);
    override &&= withAbsencesMarked(config, override, ages.floor);
    const blockFactory = new BlockFactory(world, nextEpoch(watch), config, options.intervalMs ?? config.intervalMs);
    blockFactory.floor = ages.floor;
    for (const guid of ages.spared) blockFactory.rolledBack.add(guid);
    reservations = new Reservations(world.clock, options.storage ?? NO_STORAGE, blockFactory.openId, disks, config);
    return blockFactory;
  };
  const around: Target['around'] = async (claimed, claim) => {
    const result = await reservations.whileClaiming(claimed, claim);
    if (result.kind !== 'won') await reservations.standDown();
    return result;
  };
  const acquired = await acquire(world, { watch, aim, admit, around }, options).catch((error: unknown) => {
    // Members are bound to be missing from a pool that is half made or half destroyed.
    if (failureOf(error) === 'failed') refuseUnusable(watch.config ?? found);
    throw error;
  });

  const ownership = new Ownership(world, disks, override ?? config, acquired);
  reservations.attach(ownership);
  // A joint configuration may have reached only some devices, and a member that is out of sight may hold a newer one
  // that was never finished. Writing the configuration again, under this epoch, settles both.
  ownership.committed =
    !config.former && membersOf(config.groups).every(({ guid }) => acquired.before.devices.has(guid));
  for (const [guid, device] of ownership.held) {
    const { label, labelsAgree } = acquired.before.devices.get(guid) ?? {};
    if (labelsAgree && label?.config && compareVersions(label.config, config) === 0) device.labelled = config;
  }
  for (const [guid, problem] of watch.problems) if (!ownership.held.has(guid)) ownership.unheld.set(guid, problem);

  const previousOwner = uncleanOwner(acquired);
  if (!override) watchForLateBeats(ownership, acquired.before);
  recordLateWriters(ownership);
  try {
    await firstBeat(ownership);
    if (override) await commit(ownership, override);
    if (ownership.blockFactory.rolledBack.size > 0) await recordRollbacks(ownership);
    await recordMissing(ownership);
    // This record is not worth a failed import. If it gets half-way, member repair finishes it.
    if (previousOwner)
      await reconfigure(ownership, (it) => ({ ...it, lastUnclean: previousOwner })).catch(() => undefined);
    ownership.writeDeadlineMs();
  } catch (error) {
    const loss = ownership.loss();
    await release(ownership);
    throw loss ?? error;
  }
  resumeWhenSuspended(ownership);
  startMemberRepair(ownership);
  const active = claimedGuids(config);
  const missing = membersOf(config.groups).filter(({ guid }) => active.has(guid) && !ownership.held.has(guid));
  const forcedWithout = override && missing.map((member) => member.path);
  const { creditedMs } = acquired.before;
  return { ownership, reservations, creditedMs, previousOwner, forcedWithout, acceptedRollbacks: ages.needed };
}

/** A watch in which only this pool's own devices count. */
export function watchPool(
  world: Pick<World, 'clock'>,
  disks: ReadonlyMap<Guid, Disk>,
  found: PoolConfig,
  tolerateUnreadable = false,
): Watch {
  const objection = (guid: Guid, label: Label | undefined): string | undefined => {
    if (!label) return 'no valid label';
    const ours = label.config && (samePool(label.config, found) || samePool(label.config, watch.config ?? found));
    return ours && label.deviceGuid === guid ? undefined : 'it is no longer this member of this pool';
  };
  const watch: Watch = new Watch(world.clock, disks, { objection, tolerateUnreadable });
  return watch;
}

/** The aim of an importer, by the newest configuration that the watch has seen. */
export function aimAtPool(watch: Watch, found: PoolConfig): () => Aim {
  let last = { config: found, aim: aimOf(found) };
  return () => {
    const config = watch.config ?? found;
    if (config !== last.config) last = { config, aim: aimOf(config) };
    return last.aim;
  };
}

export function whyUnusable({ destroyed, generation }: PoolConfig): string | undefined {
  if (destroyed) return 'it has been destroyed.';
  return generation === UNFINISHED ? 'its creation did not finish. Create it again.' : undefined;
}

export function refuseUnusable(config: PoolConfig): void {
  const reason = whyUnusable(config);
  if (reason) throw new MmpError('failed', reason);
}

function aimOf(config: PoolConfig): Aim {
  const active = claimedGuids(config);
  const members = membersOf([...(config.former?.groups ?? []), ...config.groups]);
  const wanted = new Map(members.filter(({ guid }) => active.has(guid)).map(({ guid, path }) => [guid, path]));
  return { quorum: quorumOf(config), wanted, fallbackIntervalMs: config.intervalMs };
}

function withOnly(config: PoolConfig, visible: ReadonlySet<Guid>): PoolConfig | undefined {
  const groups = config.groups.map((group) => ({
    ...group,
    members: group.members.map((member) =>
      member.standing === 'active' && !visible.has(member.guid) ? { ...member, standing: 'faulted' as const } : member,
    ),
  }));
  // A witness alone has no data to import.
  const hasData = votersOf(groups.filter((group) => group.class === 'data')).size > 0;
  return hasData ? { ...config, groups, former: undefined } : undefined;
}

/** Data must not be written past a leg that the next importer would still take for current. */
async function recordMissing(ownership: Ownership): Promise<void> {
  const isMissing = ({ guid, standing }: Member): boolean => standing === 'active' && !ownership.held.has(guid);
  do {
    await reconfigure(ownership, (config) =>
      withFailuresRecorded(ownership, config, (guid) => !ownership.held.has(guid)),
    );
    const { groups } = ownership.config;
    const short = groups.find((group) => group.members.some(isMissing) && !canSpareFailing(ownership, group));
    if (short) throw new MmpError('failed', `too few devices take heartbeats. ${someOf(problemsOf(ownership, short))}`);
  } while (membersOf(ownership.config.groups).some(isMissing));
}

function problemsOf({ held, unheld }: Ownership, group: Group): string[] {
  return group.members.flatMap(({ guid, path }) => {
    const device = held.get(guid);
    const problem = device ? device.problem : (unheld.get(guid) ?? 'not found');
    return problem === undefined ? [] : `${device?.disk.path ?? path}: ${problem}`;
  });
}

function uncleanOwner({ before }: Acquired): UncleanOwner | undefined {
  const block = latestOn(before.devices.values());
  if (block?.kind === 'clean') return undefined;
  return { node: block?.node ?? 'unknown', cluster: block?.cluster ?? '', lastBeatWallMs: block?.wallTimeMs ?? 0 };
}

function firstBeat(ownership: Ownership): Promise<void> {
  return new Promise((resolve, reject) => {
    const stop = ownership.listen((event) => {
      if (event.kind !== 'beat' && event.kind !== 'suspended' && event.kind !== 'faulted') return;
      stop();
      const loss = ownership.loss();
      if (loss) reject(loss);
      else resolve();
    });
    startHeartbeat(ownership);
  });
}

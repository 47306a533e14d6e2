// Becoming the owner of a pool: activity check, claim, first beat.
import { failureOf, MmpError } from '../errors.ts';
import { acquire, type Acquired, nextEpoch } from './acquire.ts';
import type { Aim, Patience } from './activity-check.ts';
import type { Group, Member, PoolConfig, UncleanOwner } from './config.ts';
import { claimedGuids, compareVersions, membersOf, samePool } from './config.ts';
import { UNFINISHED } from './create-pool.ts';
import { startHeartbeat } from './heartbeat.ts';
import type { Disk, Guid, Label, World } from './ports.ts';
import { admits, quorumOf, votersOf } from './quorum.ts';
import { commit, reconfigure } from './reconfigure.ts';
import { release } from './release.ts';
import { resumeWhenSuspended } from './resume.ts';
import { Signer } from './signer.ts';
import { latestOn } from './slots.ts';
import { Tenure } from './tenure.ts';
import { canSpareFailing, startUpkeep, withFailuresRecorded } from './upkeep.ts';
import { Watch } from './watch.ts';
import { someOf } from './words.ts';

export interface ImportOptions extends Patience {
  /** By default, the one in the configuration. */
  readonly intervalMs?: number;
  /** Goes on without a quorum, and records the missing members as faulted. An owner that sees only those is not noticed. */
  readonly missingOk?: boolean;
}

export interface Imported {
  readonly tenure: Tenure;
  readonly creditedMs: number;
  readonly previousOwner: UncleanOwner | undefined;
  /** Set if there was no quorum: the paths of the members that were left out. */
  readonly forcedWithout: readonly string[] | undefined;
}

/** `found` is the configuration by which `disks` were picked. What counts is the newest that they hold. */
export async function importPool(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  options: ImportOptions = {},
): Promise<Imported> {
  const watch = watchPool(world, disks, found, options.missingOk);
  const aimAtQuorum = aimAtPool(watch, found);
  /** The configuration without the voters that cannot be seen, if the operator allows that and it is needed. */
  const forced = (): PoolConfig | undefined => {
    if (!options.missingOk || !watch.config) return undefined;
    const visible = new Set(watch.current.keys());
    return admits(aimAtQuorum().quorum, visible) ? undefined : withOnly(watch.config, visible);
  };
  let last: { polls: number; config: PoolConfig | undefined; aim: Aim } | undefined;
  // It is asked whenever a device answers, and takes time that grows with their number.
  const aim = (): Aim => {
    if (last?.polls !== watch.polls || last.config !== watch.config) {
      const config = forced();
      last = { polls: watch.polls, config: watch.config, aim: config ? aimOf(config) : aimAtQuorum() };
    }
    return last.aim;
  };

  let config = found;
  let override: PoolConfig | undefined;
  const admit = (): Signer => {
    config = watch.config ?? found;
    refuseUnusable(config);
    override = forced();
    return new Signer(world, nextEpoch(watch), config, options.intervalMs ?? config.intervalMs);
  };
  const acquired = await acquire(world, { watch, aim, admit }, options).catch((error: unknown) => {
    // Members are bound to be missing from a pool that is half made or half destroyed.
    if (failureOf(error) === 'failed') refuseUnusable(watch.config ?? found);
    throw error;
  });

  const tenure = new Tenure(world, disks, override ?? config, acquired);
  // A joint configuration may have reached only some devices, and a member that is out of sight may hold a newer one
  // that was never finished. Writing the configuration again, under this epoch, settles both.
  tenure.committed = !config.former && membersOf(config.groups).every(({ guid }) => acquired.before.devices.has(guid));
  for (const [guid, device] of tenure.held) {
    const { label, labelsAgree } = acquired.before.devices.get(guid) ?? {};
    if (labelsAgree && label?.config && compareVersions(label.config, config) === 0) device.labelled = config;
  }
  for (const [guid, problem] of watch.problems) if (!tenure.held.has(guid)) tenure.unheld.set(guid, problem);

  const previousOwner = uncleanOwner(acquired);
  try {
    await firstBeat(tenure);
    if (override) await commit(tenure, override);
    await recordMissing(tenure);
    // This record is not worth a failed import. If it gets half-way, the upkeep finishes it.
    if (previousOwner)
      await reconfigure(tenure, (it) => ({ ...it, lastUnclean: previousOwner })).catch(() => undefined);
    tenure.writeDeadlineMs();
  } catch (error) {
    const loss = tenure.loss();
    await release(tenure);
    throw loss ?? error;
  }
  resumeWhenSuspended(tenure);
  startUpkeep(tenure);
  const active = claimedGuids(config);
  const missing = membersOf(config.groups).filter(({ guid }) => active.has(guid) && !tenure.held.has(guid));
  const forcedWithout = override && missing.map((member) => member.path);
  return { tenure, creditedMs: acquired.before.creditedMs, previousOwner, forcedWithout };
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

export function refuseUnusable(config: PoolConfig): void {
  if (config.destroyed) throw new MmpError('failed', 'it has been destroyed.');
  if (config.generation === UNFINISHED) throw new MmpError('failed', 'its creation did not finish. Create it again.');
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
async function recordMissing(tenure: Tenure): Promise<void> {
  const isMissing = ({ guid, standing }: Member): boolean => standing === 'active' && !tenure.held.has(guid);
  do {
    await reconfigure(tenure, (config) => withFailuresRecorded(tenure, config, (guid) => !tenure.held.has(guid)));
    const { groups } = tenure.config;
    const short = groups.find((group) => group.members.some(isMissing) && !canSpareFailing(tenure, group));
    if (short) throw new MmpError('failed', `too few devices take heartbeats. ${someOf(problemsOf(tenure, short))}`);
  } while (membersOf(tenure.config.groups).some(isMissing));
}

function problemsOf({ held, unheld }: Tenure, group: Group): string[] {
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

function firstBeat(tenure: Tenure): Promise<void> {
  return new Promise((resolve, reject) => {
    const stop = tenure.listen((event) => {
      if (event.kind !== 'beat' && event.kind !== 'suspended' && event.kind !== 'faulted') return;
      stop();
      const loss = tenure.loss();
      if (loss) reject(loss);
      else resolve();
    });
    startHeartbeat(tenure);
  });
}

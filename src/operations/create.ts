// Makes a new pool, and leaves it exported.
import { attempting, MmpError } from '../base/errors.ts';
import type { LaunchOptions } from '../control/launch.ts';
import { RealStorage } from '../disks/storage.ts';
import { assertStorable } from '../format/pool-config.ts';
import { withHelper } from '../linux/helper.ts';
import { realWorld } from '../linux/world.ts';
import { admitForeign } from '../probe/admit.ts';
import type { Group, PoolConfig } from '../protocol/config.ts';
import { isFreeSpare } from '../protocol/lifecycle/spares.ts';
import { DEFAULT_INTERVAL_MS } from '../protocol/timing.ts';
import { devicesOf, type GroupSpec, type PoolSpec } from '../settings/pool-spec.ts';
import {
  type Candidate,
  dataPathsOf,
  memberFrom,
  openCandidates,
  refuseLabelledData,
  refuseOldMembers,
  withoutSharedSpares,
} from './candidates.ts';
import { createReserved, type ReservationChoice, type Switch } from './reservations/new-pool.ts';

export interface CreateOptions extends LaunchOptions {
  readonly intervalMs?: number;
  readonly hosts?: readonly string[];
  readonly owners?: number;
  /** Overrides old data, never a live owner. */
  readonly force?: boolean;
  /** By default, on if the disks can have them. */
  readonly reservation?: Switch;
}

export type PoolPlan = Omit<PoolConfig, 'epoch' | 'generation'>;

export interface Created extends ReservationChoice {
  readonly plan: PoolPlan;
}

export function create(name: string, spec: PoolSpec, options: CreateOptions = {}): Promise<Created> {
  return attempting(`cannot create ${name}`, labelAsPool(name, spec, options));
}

async function labelAsPool(name: string, spec: PoolSpec, options: CreateOptions): Promise<Created> {
  const { intervalMs = DEFAULT_INTERVAL_MS, owners = 1, force = false, signal, onProgress } = options;
  if (!spec.groups.some((group) => group.class === 'data')) throw new MmpError('usage', 'it needs a data device.');
  const world = realWorld();
  return withHelper(async (helper) => {
    const candidates = await openCandidates(helper, devicesOf(spec));
    const spares = candidates.slice(candidates.length - spec.spares.length);
    const plan: PoolPlan = {
      guid: world.random.guid(),
      name,
      intervalMs,
      groups: groupsFrom(spec.groups, candidates, 0),
      spares: spares.map(spareFrom),
      properties: {},
      hosts: options.hosts,
      sharing: owners > 1 ? { owners } : undefined,
    };
    assertStorable({ ...plan, epoch: 0, generation: 0 });

    const fresh = withoutSharedSpares(candidates, spares);
    const paths = fresh.map(({ disk }) => disk.path);
    const advice = 'To keep the data, put the labels beside it, as LABELS=DATA. Use --force to overwrite it.';
    await admitForeign(helper, paths, { force, advice, signal, onProgress });
    for (const { beside } of fresh) if (beside) await refuseLabelledData(helper, beside.dataPath);
    const disks = new Map(fresh.map(({ guid, disk }) => [guid, disk]));
    const pool = { plan, disks, admit: refuseOldMembers(force), wanted: options.reservation };
    const storage = new RealStorage(helper, dataPathsOf(fresh));
    return { plan, ...(await createReserved(world, storage, pool, { signal, onProgress })) };
  });
}

/** `candidates` are those of the groups' members, in order. Their data is numbered from `firstIndex`. */
export function groupsFrom(specs: readonly GroupSpec[], candidates: readonly Candidate[], firstIndex: number): Group[] {
  const left = [...candidates];
  let index = firstIndex;
  return specs.map((group) => ({
    ...group,
    members: left
      .splice(0, group.members.length)
      .map((candidate) => memberFrom(candidate, group.class === 'witness' ? undefined : index++)),
  }));
}

export function spareFrom({ label, guid, disk, beside }: Candidate): PoolConfig['spares'][number] {
  return { guid: label && isFreeSpare(label) ? label.deviceGuid : guid, path: disk.path, beside };
}

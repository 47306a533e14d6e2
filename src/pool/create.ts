// Makes a new pool, and leaves it exported.
import { Helper } from '../devices/helper.ts';
import { realWorld } from '../devices/world.ts';
import { inContext, MmpError } from '../errors.ts';
import { admitForeign } from '../foreign/admit.ts';
import { assertStorable } from '../format/pool-config.ts';
import type { LaunchOptions } from '../holder/launch.ts';
import type { Group, PoolConfig } from '../protocol/config.ts';
import { createPool } from '../protocol/create-pool.ts';
import { DEFAULT_INTERVAL_MS } from '../protocol/timing.ts';
import {
  type Candidate,
  isIdleSpare,
  memberFrom,
  openCandidates,
  refuseLabelledData,
  refuseOldMembers,
} from './candidates.ts';
import { devicesOf, type GroupSpec, type PoolSpec } from './spec.ts';

export interface CreateOptions extends LaunchOptions {
  readonly intervalMs?: number;
  /** Overrides old data, never a live owner. */
  readonly force?: boolean;
  readonly properties?: PoolConfig['properties'];
}

export type PoolPlan = Omit<PoolConfig, 'epoch' | 'generation'>;

export async function create(name: string, spec: PoolSpec, options: CreateOptions = {}): Promise<PoolPlan> {
  const { intervalMs = DEFAULT_INTERVAL_MS, force = false, properties = {}, signal, onProgress } = options;
  let helper: Helper | undefined;
  try {
    if (!spec.groups.some((group) => group.class === 'data')) throw new MmpError('usage', 'it needs a data device.');
    const world = realWorld();
    helper = await Helper.start();
    const candidates = await openCandidates(helper, devicesOf(spec));
    const spares = candidates.slice(candidates.length - spec.spares.length);
    const plan: PoolPlan = {
      guid: world.random.guid(),
      name,
      intervalMs,
      groups: groupsFrom(spec.groups, candidates, 0),
      spares: spares.map(spareFrom),
      properties,
    };
    assertStorable({ ...plan, epoch: 0, generation: 0 });

    // A spare that other pools list already is shared as it is.
    const fresh = candidates.filter((candidate) => !(spares.includes(candidate) && isIdleSpare(candidate)));
    const paths = fresh.map(({ disk }) => disk.path);
    await admitForeign(helper, paths, { force, signal, onProgress });
    for (const { beside } of fresh) if (beside) await refuseLabelledData(helper, beside.dataPath);
    const disks = new Map(fresh.map(({ guid, disk }) => [guid, disk]));
    await createPool(world, disks, plan, refuseOldMembers(force), { signal, onProgress });
    return plan;
  } catch (error) {
    throw inContext(`cannot create ${name}`, error);
  } finally {
    await helper?.stop();
  }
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

export function spareFrom(candidate: Candidate): PoolConfig['spares'][number] {
  const { label, guid, disk, beside } = candidate;
  return { guid: label && isIdleSpare(candidate) ? label.deviceGuid : guid, path: disk.path, beside };
}

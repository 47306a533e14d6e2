import type { Patience } from './activity-check.ts';
import { BlockFactory } from './block-factory.ts';
import { acquireDisks, type Admission, initialise } from './claim-new-disks.ts';
import { findMember, type PoolConfig } from './config.ts';
import { startHeartbeat } from './heartbeat.ts';
import { onAll } from './on-all.ts';
import { Ownership } from './ownership.ts';
import type { Disk, Guid, World } from './ports.ts';
import { writeLabels } from './reconfigure.ts';
import { release } from './release.ts';
import { formatPlaces } from './sharing/format-places.ts';

/** The generation of a pool whose creation has not finished. It cannot be imported, and its disks are free to take. */
export const UNFINISHED = 0;

/**
 * Labels a new pool and leaves it exported. `disks` has every member, and those of the plan's spares that have no
 * label yet. Returns whether it is marked clean.
 */
export async function createPool(
  world: World,
  disks: ReadonlyMap<Guid, Disk>,
  plan: Omit<PoolConfig, 'epoch' | 'generation'>,
  admit: Admission,
  patience: Patience = {},
): Promise<boolean> {
  const draft: PoolConfig = { ...plan, epoch: 1, generation: UNFINISHED };
  const blockFactory = (): BlockFactory => new BlockFactory(world, draft.epoch, draft, draft.intervalMs);
  const acquired = await acquireDisks(world, disks, { admit, blockFactory }, patience);
  const ownership = new Ownership(world, new Map(disks), draft, acquired);
  const devices = [...ownership.held.values()];
  const spares = new Set(plan.spares.flatMap(({ guid }) => (findMember(draft, guid) ? [] : guid)));
  const members = devices.filter((device) => !spares.has(device.guid));
  startHeartbeat(ownership);
  try {
    // No member gets the finished configuration until all can be found by their labels.
    await onAll(devices, (device) => initialise(ownership, device, spares.has(device.guid) ? undefined : draft));
    if (draft.sharing) await onAll(members, (device) => formatPlaces(ownership, device));
    ownership.adoptConfig({ ...draft, generation: UNFINISHED + 1 });
    await onAll(members, (device) => writeLabels(ownership, device));
  } catch (error) {
    const loss = ownership.loss();
    await release(ownership);
    throw loss ?? error;
  }
  return release(ownership);
}

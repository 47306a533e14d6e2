import { Turns } from '../base/concurrency.ts';
import { inContext } from '../base/errors.ts';
import type { Patience } from './activity-check.ts';
import { BlockFactory } from './block-factory.ts';
import { acquireDisks, type Admission, initialise } from './claim-new-disks.ts';
import { findMember, type PoolConfig } from './config.ts';
import { startHeartbeat } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import { Ownership } from './ownership.ts';
import type { Disk, Guid, World } from './ports.ts';
import { writeLabels } from './reconfigure.ts';
import { release } from './release.ts';

/** The generation of a pool whose creation has not finished. It cannot be imported, and its disks are free to take. */
export const UNFINISHED = 0;
/** A first labelling writes 1.5 MiB to a disk. Hundreds of those at once would hold the beats up past the lease. */
const LABELLED_AT_ONCE = 16;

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
    ownership.adoptConfig({ ...draft, generation: UNFINISHED + 1 });
    await onAll(members, (device) => writeLabels(ownership, device));
  } catch (error) {
    const loss = ownership.loss();
    await release(ownership);
    throw loss ?? error;
  }
  return release(ownership);
}

/** Runs a job on each device side by side. Lets all end, then reports the first failure with its device. */
export async function onAll(devices: readonly HeldDevice[], job: (device: HeldDevice) => Promise<void>): Promise<void> {
  const lanes: Turns[] = [];
  const results = await Promise.allSettled(
    devices.map((device, at) => (lanes[at % LABELLED_AT_ONCE] ??= new Turns()).take(() => job(device))),
  );
  for (const [at, result] of results.entries()) {
    if (result.status === 'rejected') throw inContext(devices[at]?.disk.path ?? 'a device', result.reason);
  }
}

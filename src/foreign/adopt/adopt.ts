// Guards an existing ZFS pool from the partitions 9 of its own disks, or brings that guard up to date.
import { Helper } from '../../devices/helper.ts';
import { inContext, MmpError } from '../../errors.ts';
import { DEFAULT_INTERVAL_MS } from '../../protocol/timing.ts';
import { Regions } from '../region.ts';
import { createAdopted } from './create.ts';
import { follow, type FollowOptions } from './follow.ts';
import { type Plan, planAdoption } from './plan.ts';
import { type PlannedDevice, plannedDevices } from './report.ts';

export interface Adoption {
  readonly pool: string;
  readonly zfsGuid: string;
  /** Of the MMP pool, once there is one. */
  readonly guid?: string;
  readonly action: 'create' | 'update' | 'none';
  readonly devices: readonly PlannedDevice[];
  /** Where an import finds the pool's labels. */
  readonly labelPaths: readonly string[];
  readonly notes: readonly string[];
}

export interface AdoptOptions extends FollowOptions {
  /** For a pool that is created. */
  readonly intervalMs?: number;
}

/** Says what `adopt` would do. */
export function previewAdoption(pool: string, specs: readonly string[]): Promise<Adoption> {
  return withPlan(pool, specs, (plan) => Promise.resolve(adoptionOf(pool, plan)));
}

/** Does what `agreed` says. The operator may have taken long to agree, so the disks are read again. */
export function adopt(agreed: Adoption, specs: readonly string[], options: AdoptOptions): Promise<Adoption> {
  const { pool } = agreed;
  return withPlan(pool, specs, async (plan, helper) => {
    const adoption = adoptionOf(pool, plan);
    const essence = ({ zfsGuid, guid, devices }: Adoption): string => JSON.stringify([zfsGuid, guid, devices]);
    if (essence(adoption) !== essence(agreed))
      throw new MmpError('failed', 'the disks have changed since the plan. Try again.');
    const { intervalMs = DEFAULT_INTERVAL_MS, ...patience } = options;
    if (plan.existing) return { ...adoption, notes: await follow(plan, plan.existing, patience) };
    const { guid } = await createAdopted(helper, plan, { name: pool, intervalMs }, patience);
    return { ...adoption, guid };
  });
}

function adoptionOf(pool: string, plan: Plan): Adoption {
  const { zfsGuid, existing, labelPaths, notes } = plan;
  const devices = plannedDevices(plan);
  const action = !existing ? 'create' : devices.every((device) => device.action === 'keep') ? 'none' : 'update';
  return { pool, zfsGuid, guid: existing?.guid, action, devices, labelPaths, notes };
}

async function withPlan<T>(
  pool: string,
  specs: readonly string[],
  work: (plan: Plan, helper: Helper) => Promise<T>,
): Promise<T> {
  let helper: Helper | undefined;
  try {
    helper = await Helper.start();
    return await work(await Regions.during(helper, (regions) => planAdoption(regions, pool, specs)), helper);
  } catch (error) {
    throw inContext(`cannot adopt ${pool}`, error);
  } finally {
    await helper?.stop();
  }
}

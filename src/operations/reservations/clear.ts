// mmpctl reservations --clear: removes the keys of a pool's dead owners. It writes to no disk.
import { attempting } from '../../base/errors.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import { withHelper } from '../../linux/helper.ts';
import { realWorld } from '../../linux/world.ts';
import { checkActivity } from '../../protocol/activity-check.ts';
import { findMember } from '../../protocol/config.ts';
import { refuseWhileEvicted } from '../../protocol/hosts.ts';
import { aimAtPool, watchPool } from '../../protocol/pool-watch.ts';
import { type ClearedKey, clearDeadKeys } from '../../protocol/reservation/clear.ts';
import type { Target } from '../lifecycle/target.ts';
import { findPool, queryFor, realStorage } from './found-pool.ts';
import { reportOn, type ReservationReport } from './show.ts';

export interface RemovedKey {
  /** Of the LUN. */
  readonly path: string;
  readonly key: string;
}

/** The LUNs are as they were left. */
export interface ClearReport extends ReservationReport {
  readonly cleared: readonly RemovedKey[];
}

export function clearPool(
  target: Target,
  options: LaunchOptions = {},
  makeStorage = realStorage,
): Promise<ClearReport> {
  const report = withHelper(async (helper) => {
    const world = realWorld();
    const found = await findPool(helper, await queryFor(helper, target), { writable: false, makeStorage });
    const watch = watchPool(world, found.disks, found.config);
    const quiet = await checkActivity(world, watch, aimAtPool(watch, found.config), options);
    const config = watch.config ?? found.config;
    refuseWhileEvicted(config);
    // A disk that has left the pool meanwhile may have a live owner.
    const luns = [...found.storage.survey(config, found.disks)].flatMap(([guid, { lun }]) =>
      lun && watch.current.has(guid) && findMember(config, guid) ? lun : [],
    );
    const cleared = await clearDeadKeys(world, watch, quiet, luns, config);
    return { ...(await reportOn({ ...found, config })), cleared: cleared.map(removedKey) };
  });
  return attempting(`cannot clear the keys of ${target.pool}`, report);
}

export function removedKey({ lun, key }: ClearedKey): RemovedKey {
  return { path: lun, key: `0x${key}` };
}

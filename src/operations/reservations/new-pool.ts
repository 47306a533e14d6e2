// Labels a new pool, with reservations if its disks can have them.
import { failureOf, messageOf, MmpError, refusal } from '../../base/errors.ts';
import { checkActivity, type Patience } from '../../protocol/activity-check.ts';
import { type Admission, aimAtAll } from '../../protocol/claim-new-disks.ts';
import type { PoolConfig } from '../../protocol/config.ts';
import { createPool } from '../../protocol/create-pool.ts';
import type { Disk, Guid, World } from '../../protocol/ports.ts';
import { foreignKeysOn, newReservation } from '../../protocol/reservation/keys.ts';
import type { Storage } from '../../protocol/reservation/ports.ts';
import { type QuietRecord, Watch } from '../../protocol/watch.ts';
import { obstacleToReservation } from './eligibility.ts';
import { readKeysOf } from './lun-keys.ts';

export type Switch = 'on' | 'off';

export interface ReservationChoice {
  readonly reservation: Switch;
  /** Why it is off, unless that was asked for. */
  readonly reservationReason?: string;
}

export interface NewPool {
  readonly plan: Omit<PoolConfig, 'epoch' | 'generation'>;
  readonly disks: ReadonlyMap<Guid, Disk>;
  readonly admit: Admission;
  /** By default, on if it can be. */
  readonly wanted?: Switch;
}

export async function createReserved(
  world: World,
  storage: Storage,
  pool: NewPool,
  patience: Patience,
): Promise<ReservationChoice> {
  const { plan, disks, wanted } = pool;
  let obstacle = wanted ? undefined : await obstacleToReservation(storage, plan, disks);
  let credit: QuietRecord | undefined;
  if (wanted === 'on' || (!wanted && !obstacle)) {
    // A pool that is on the disks is the better explanation of their keys, and no key is to be tried under it.
    credit = await assertFree(world, pool, patience);
    obstacle = await obstacleToReservation(storage, plan, disks, true);
  }
  const choice = choiceOf(wanted, obstacle);
  const reservation = choice.reservation === 'on' ? newReservation(world.random.guid()) : undefined;

  const admitted = new Set<Guid>();
  const admit: Admission = (guid, disk, observation) => {
    pool.admit(guid, disk, observation);
    admitted.add(guid);
  };
  try {
    await createPool(world, disks, { ...plan, ...(reservation && { reservation }) }, admit, { ...patience, credit });
  } catch (error) {
    const cause = admitted.size === disks.size && failureOf(error) === 'failed' && (await reservedLun(storage, pool));
    throw cause ? refusal(`${messageOf(error)} ${cause}.`) : error;
  }
  return choice;
}

/** Throws if they are wanted and cannot be had. */
export function choiceOf(wanted: Switch | undefined, obstacle: string | undefined): ReservationChoice {
  if (wanted === 'off') return { reservation: 'off' };
  if (obstacle === undefined) return { reservation: 'on' };
  if (wanted === 'on') throw refusal(`${obstacle}.`);
  return { reservation: 'off', reservationReason: obstacle };
}

/** Returns the quiet time that it has seen, so that the claim's own check need not wait again. */
async function assertFree(world: World, { disks, admit }: NewPool, patience: Patience): Promise<QuietRecord> {
  const watch = new Watch(world.clock, disks);
  const { devices } = await checkActivity(world, watch, aimAtAll(watch), patience);
  if (watch.relabelled) throw new MmpError('busy', 'another node has just taken the same disk.');
  for (const [guid, disk] of disks) {
    const observation = devices.get(guid);
    if (observation) admit(guid, disk, observation);
  }
  return watch.record();
}

/** A reservation that somebody has left on a disk makes the claim fail, and the write error does not say whose it is. */
async function reservedLun(storage: Storage, { plan, disks }: NewPool): Promise<string | undefined> {
  for (const lun of new Set([...storage.survey(plan, disks).values()].flatMap((it) => it.lun ?? []))) {
    const { state } = await readKeysOf(lun);
    if (state?.holder) return `${lun.name} is reserved: ${foreignKeysOn(state, undefined)}`;
  }
  return undefined;
}

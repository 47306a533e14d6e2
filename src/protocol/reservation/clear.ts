// Removes the keys that dead owners have left, without a claim. It follows the same order as an owner does.
import { inContext, messageOf, MmpError } from '../../base/errors.ts';
import type { Quiet } from '../activity-check.ts';
import type { PoolConfig } from '../config.ts';
import type { World } from '../ports.ts';
import { blocksOf } from '../slots.ts';
import type { Watch } from '../watch.ts';
import { isConflict } from '../words.ts';
import { foreignKeysOn, holderLast, holdersOf, isKeyOf, isKeyOfPool, keyOf, newReservation, tagOf } from './keys.ts';
import type { Key, Lun } from './ports.ts';
import { isUnsupported, Registration } from './registration.ts';

export interface ClearedKey {
  readonly lun: string;
  readonly key: Key;
}

/** `quiet` is what an activity check of `watch` has found. The LUNs must be those of its devices' data. */
export async function clearDeadKeys(
  world: World,
  watch: Watch,
  quiet: Quiet,
  luns: Iterable<Lun>,
  config: Partial<Pick<PoolConfig, 'reservation' | 'guid'>>,
): Promise<ClearedKey[]> {
  const openIds = [...quiet.devices.values()].flatMap(({ slots }) => blocksOf(slots).map(({ openId }) => openId));
  const tag = tagOf(config) ?? newReservation(world.random.guid()).tag;
  const isDead = (key: Key): boolean => isKeyOfPool(key, tag) || openIds.some((openId) => isKeyOf(key, openId));

  async function assertStillQuiet(): Promise<void> {
    await watch.poll(() => false);
    for (const [guid, { fingerprint }] of quiet.devices) {
      if (watch.current.get(guid)?.fingerprint === fingerprint) continue;
      throw new MmpError(
        'busy',
        'the disks have changed since the activity check. Another node may be importing the pool',
      );
    }
  }

  async function clear(registration: Registration): Promise<Key[]> {
    const state = await registration.read();
    const dead = [...new Set(state.keys)].filter(isDead);
    if (dead.length === 0) return [];
    // A key of this node would undo the fencing of other software.
    if (!holdersOf(state).every(isDead)) throw new Error(foreignKeysOn(state, tag));
    await assertStillQuiet();
    try {
      await registration.register(await registration.lacking(state), dead);
      registration.assertAnswered();
      await assertStillQuiet();
      for (const key of holderLast(dead, state)) await registration.preempt(key).catch(unlessRefused);
    } catch (error) {
      await Promise.allSettled([registration.withdraw('stay')]);
      throw error;
    }
    await registration.withdraw('release');
    if ((await registration.read()).keys.some((key) => dead.includes(key))) {
      throw new Error('the storage has not removed the keys. Other software may have keys on all paths of this node');
    }
    return dead;
  }

  const cleared: ClearedKey[] = [];
  for (const lun of new Set(luns)) {
    try {
      const keys = await clear(new Registration(world.clock, lun, keyOf(tag, world.random.guid())));
      cleared.push(...keys.map((key) => ({ lun: lun.name, key })));
    } catch (error) {
      if (!isUnsupported(error)) throw inContext(lun.name, error);
    }
  }
  return cleared;
}

/** Only an owner may write the labels, so here the message is the only record of an abort that is not confirmed. */
function unlessRefused(error: unknown): void {
  if (isConflict(error)) return;
  throw new Error(
    `the storage has not confirmed that it aborted the writes of the dead owner (${messageOf(error)}). They may ` +
      'still land, even after the next import, which cannot tell. Scrub or fsck the data once the storage is well',
    { cause: error },
  );
}

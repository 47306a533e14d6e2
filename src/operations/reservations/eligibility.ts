// Whether the data of a pool can be reserved from this node.
import { messageOf } from '../../base/errors.ts';
import { bootClock } from '../../linux/boot-clock.ts';
import { realRandom } from '../../linux/world.ts';
import { membersOf, type PoolConfig } from '../../protocol/config.ts';
import type { Disk, Guid } from '../../protocol/ports.ts';
import { foreignKeysOn, keyOf, newReservation, tagOf } from '../../protocol/reservation/keys.ts';
import type { Placement, Storage } from '../../protocol/reservation/ports.ts';
import { isUnsupported, Registration } from '../../protocol/reservation/registration.ts';

/**
 * Why not, as "PATH cannot be reserved: cause", or undefined if every member's data can be. It only reads, unless
 * `tryKey` is set: it then registers a key and removes it again, since some storage reports keys and takes none.
 */
export async function obstacleToReservation(
  storage: Storage,
  config: Pick<PoolConfig, 'groups' | 'reservation'> & { readonly guid?: Guid },
  disks: ReadonlyMap<Guid, Disk>,
  tryKey = false,
): Promise<string | undefined> {
  const placements = storage.survey(config, disks);
  const findings = new Map<unknown, Promise<string | undefined>>();
  const checks = membersOf(config.groups).map(async ({ guid, path, layout }) => {
    if (layout.kind === 'witness') return undefined;
    const placement = placements.get(guid) ?? { objection: 'it is not found' };
    if (!placement.objection && !findings.has(placement.lun))
      findings.set(placement.lun, examine(placement, tagOf(config), tryKey));
    const cause = placement.objection ?? (await findings.get(placement.lun));
    return (
      cause &&
      `${layout.kind === 'beside' ? layout.dataPath : (disks.get(guid)?.path ?? path)} cannot be reserved: ${cause}`
    );
  });
  return (await Promise.all(checks)).find((obstacle) => obstacle !== undefined);
}

async function examine({ lun }: Placement, tag: string | undefined, tryKey: boolean): Promise<string | undefined> {
  if (!lun) return undefined;
  const registration = new Registration(
    bootClock,
    lun,
    keyOf(newReservation(realRandom.guid()).tag, realRandom.guid()),
  );
  try {
    const state = await registration.read();
    if (state.keys.length > 0 || !tryKey) return foreignKeysOn(state, tag);
    try {
      await registration.register(await registration.lacking(state), []);
      const isKept = (await registration.read()).keys.includes(registration.key);
      return isKept ? undefined : 'the storage does not keep the key of this node';
    } finally {
      // A registration that has failed may have been made all the same.
      await registration.withdraw('stay');
    }
  } catch (error) {
    return isUnsupported(error) ? 'the storage has no persistent reservations' : messageOf(error);
  }
}

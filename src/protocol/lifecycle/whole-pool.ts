// Operations on a pool as a whole.
import { refusal } from '../../base/errors.ts';
import { membersOf } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid } from '../ports.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import { inTurn } from './turns.ts';

export interface ReguidOptions {
  /** A new name too. */
  readonly name?: string;
  /** Goes on without some members, which keep the old GUID. Only one that this owner has held can return. */
  readonly missingOk?: boolean;
}

/** Returns the new GUID. */
export function reguid(ownership: Ownership, { name, missingOk }: ReguidOptions = {}): Promise<Guid> {
  return inTurn(ownership, async () => {
    const guid = ownership.world.random.guid();
    await reconfigure(ownership, (config) => {
      const healthy = healthyGuids(ownership);
      const absent = membersOf(config.groups).find((member) => !healthy.has(member.guid));
      if (absent && !missingOk) {
        throw refusal(`${absent.path} is not online, and would be left behind. Bring it online, or give --missing-ok.`);
      }
      return { ...config, guid, name: name ?? config.name };
    });
    return guid;
  });
}

/** The labels stay, and say that the disks are free. The caller has stopped the data path, and releases the pool. */
export function destroy(ownership: Ownership): Promise<void> {
  return inTurn(ownership, () => reconfigure(ownership, (config) => ({ ...config, destroyed: true })));
}

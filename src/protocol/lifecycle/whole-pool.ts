// Operations on a pool as a whole.
import { membersOf } from '../config.ts';
import type { Guid } from '../ports.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import type { Tenure } from '../tenure.ts';
import { refusal } from './edits.ts';
import { inTurn } from './turns.ts';

export interface ReguidOptions {
  /** A new name too. */
  readonly name?: string;
  /** Goes on without some members, which keep the old GUID and so can never return. */
  readonly missingOk?: boolean;
}

/** Returns the new GUID. */
export function reguid(tenure: Tenure, { name, missingOk }: ReguidOptions = {}): Promise<Guid> {
  return inTurn(tenure, async () => {
    const guid = tenure.world.random.guid();
    await reconfigure(tenure, (config) => {
      const healthy = healthyGuids(tenure);
      const absent = membersOf(config.groups).find((member) => !healthy.has(member.guid));
      if (absent && !missingOk) {
        throw refusal(`${absent.path} is not online, and would be left behind. Bring it online, or detach it.`);
      }
      return { ...config, guid, name: name ?? config.name };
    });
    return guid;
  });
}

/** The labels stay, and say that the disks are free. The caller has stopped the data path, and releases the pool. */
export function destroy(tenure: Tenure): Promise<void> {
  return inTurn(tenure, () => reconfigure(tenure, (config) => ({ ...config, destroyed: true })));
}

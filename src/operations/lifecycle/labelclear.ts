// Wipes our labels from one disk.
import { attempting, MmpError } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { withHelper } from '../../linux/helper.ts';
import { realWorld } from '../../linux/world.ts';
import { admitForeign, type AdmitOptions } from '../../probe/admit.ts';
import { clearLabel, type FreeDisk } from '../../protocol/lifecycle/clear-label.ts';
import type { Label } from '../../protocol/ports.ts';
import { InUseError } from '../../protocol/words.ts';
import { openCandidates, refuseOldMembers } from '../candidates.ts';
import { realStorage } from '../reservations/found-pool.ts';
import { clearMemberKeys, type MemberKeys } from '../reservations/member-keys.ts';

export interface Wiped extends MemberKeys {
  /** The one that was there. */
  readonly label?: Label;
}

export function labelclear(path: string, options: AdmitOptions, makeStorage = realStorage): Promise<Wiped> {
  const cleared = withHelper(async (helper) => {
    const world = realWorld();
    let keys: MemberKeys = { cleared: [], notes: [] };
    const [candidate] = await openCandidates(helper, [{ path }]);
    if (!candidate) return keys;
    await admitForeign(helper, [candidate.disk.path], options);
    const beforeErasing = async (free: FreeDisk): Promise<void> => {
      keys = await clearMemberKeys(world, helper, free, makeStorage);
    };
    const label = await clearLabel(world, candidate.disk, refuseOldMembers(options.force), {
      ...options,
      beforeErasing,
    }).catch((error: unknown) => {
      throw error instanceof InUseError ? ofLivePool(error, candidate.label) : error;
    });
    return { label, ...keys };
  });
  return attempting(`cannot clear ${printable(path)}`, cleared);
}

/** Its owner is healthy, and is not to be fenced. Most likely it is the wrong disk. */
function ofLivePool({ finding }: InUseError, label: Label | undefined): MmpError {
  const name = label?.config?.name;
  const advice = `If it is the right disk, export ${name ?? 'that pool'} there first.`;
  return new MmpError('busy', `${finding}. It belongs to ${name ? `the pool ${name}` : 'a pool'}. ${advice}`);
}

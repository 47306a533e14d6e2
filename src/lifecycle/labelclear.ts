// Wipes our labels from one disk.
import { realWorld } from '../devices/world.ts';
import { inContext } from '../errors.ts';
import { admitForeign, type AdmitOptions } from '../foreign/admit.ts';
import { openCandidates, refuseOldMembers } from '../pool/candidates.ts';
import { clearLabel } from '../protocol/lifecycle/clear-label.ts';
import type { Label } from '../protocol/ports.ts';
import { printable } from '../text.ts';
import { withHelper } from './with-helper.ts';

/** Returns the label that was there. */
export async function labelclear(path: string, options: AdmitOptions): Promise<Label | undefined> {
  try {
    return await withHelper(async (start) => {
      const helper = await start();
      const [candidate] = await openCandidates(helper, [{ path }]);
      if (!candidate) return undefined;
      await admitForeign(helper, [candidate.disk.path], options);
      return clearLabel(realWorld(), candidate.disk, refuseOldMembers(options.force), options);
    });
  } catch (error) {
    throw inContext(`cannot clear ${printable(path)}`, error);
  }
}

// Spares on real disks.
import { openScanned } from '../devices/discover.ts';
import { choosePath } from '../devices/same-disk.ts';
import { scan } from '../devices/scan.ts';
import { admitForeign } from '../foreign/admit.ts';
import { locateData } from '../foreign/data-id.ts';
import { memberFrom } from '../pool/candidates.ts';
import type { Member } from '../protocol/config.ts';
import { refusal } from '../protocol/lifecycle/edits.ts';
import { isFreeSpare, type SpareFinder, type SpareTerms } from '../protocol/lifecycle/spares.ts';
import { joinTerms, screenData } from './admission.ts';
import type { JoinFlags } from './operation.ts';
import { dataPath, type Job, lending, shownPath, type Site } from './site.ts';

/** With no operator to tell, only a spare that the next import would find may join. `anywhere` adds its last path. */
type Reach = 'listed devices' | 'anywhere';

export function spareTerms(job: Job, flags: JoinFlags, reach: Reach): SpareTerms {
  return { ...joinTerms(job, flags), find: spareFinder(job, flags, reach) };
}

/** What is left to do once `standIn` has joined for `old`. */
export function standInAdvice(site: Site, old: Member, standIn: Member): string {
  const [from, to] = [shownPath(site, old), shownPath(site, standIn)];
  const data = dataPath(site, standIn) ?? 'it';
  const detach = `mmpctl detach ${site.tenure.config.name} ${from === to ? old.guid : from}`;
  return `${to} stands in for ${from}. Have the layer above fill ${data}. Then ${detach} makes that final.`;
}

function spareFinder(job: Job, { force = false }: JoinFlags, reach: Reach): SpareFinder {
  const { helper, specs, signal, onProgress } = job;
  return async ({ guid, path, beside }, work) => {
    const { devices } = await scan(helper, [...specs, ...(reach === 'anywhere' ? [path] : [])], {
      enough: (read) => read.some(({ label }) => label?.deviceGuid === guid),
    });
    const [first, ...others] = devices.filter(({ label }) => label?.deviceGuid === guid);
    if (!first) throw refusal("it is not among the devices that the pool's import looks at.");
    const found = choosePath([first, ...others]);
    // Somebody may have put a file system on it, and left our end labels as they were.
    if (isFreeSpare(found.label)) await admitForeign(helper, [found.path], { force, signal, onProgress });
    if (beside) {
      const data = (await locateData(helper, [beside], [...specs])).get(beside.dataId);
      if (data === undefined) throw refusal(`its data, once ${beside.dataPath}, is not found.`);
      // ZFS pools share spares too, and activate them without a word to ours.
      await screenData(job, data);
    }
    const disk = await openScanned(helper, found, true);
    const member = memberFrom({ guid, disk, label: found.label, beside }, 0);
    return lending(job, [disk], () => work({ member, disk }));
  };
}

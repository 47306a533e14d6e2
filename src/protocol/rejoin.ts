// Taking a member back that is not held: the activity check and the claim, as for any disk that joins.
import { MmpError } from '../errors.ts';
import { compareVersions, type PoolConfig, samePool } from './config.ts';
import { type Admission, holdDisks } from './enlist.ts';
import type { Disk, Guid } from './ports.ts';
import { admits, quorumOf, votersOf } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { InUseError, who } from './words.ts';

/** Two claims of one member under one open id would spoil each other. */
const attempts = new WeakMap<Tenure, Map<Guid, { readonly disk: Disk; readonly outcome: Promise<void> }>>();

/** `disk` must be the member's in `tenure.disks`. The attempt ends early if it ceases to be. */
export function rejoin(tenure: Tenure, guid: Guid, disk: Disk): Promise<void> {
  const running = attempts.get(tenure) ?? new Map<Guid, { disk: Disk; outcome: Promise<void> }>();
  attempts.set(tenure, running);
  const earlier = running.get(guid);
  if (earlier?.disk === disk) return earlier.outcome;
  const outcome: Promise<void> = Promise.allSettled([earlier?.outcome])
    .then(() => takeBack(tenure, guid, disk))
    .finally(() => running.get(guid)?.outcome === outcome && running.delete(guid));
  running.set(guid, { disk, outcome });
  return outcome;
}

async function takeBack(tenure: Tenure, guid: Guid, disk: Disk): Promise<void> {
  if (tenure.held.has(guid)) return;
  // The wait is long enough for an operator to detach the member, or for it to turn up under another path.
  const signal = {
    get aborted() {
      return tenure.disks.get(guid) !== disk;
    },
  };
  try {
    const admit: Admission = (_guid, _disk, { label }) => {
      if (!label) throw new MmpError('failed', 'it has no valid label');
      if (label.deviceGuid !== guid || !label.config || !samePool(label.config, tenure.config)) {
        tenure.alienate(guid, disk.path);
        throw new MmpError('failed', `${disk.path} now belongs to another pool`);
      }
      if (wentItsOwnWay(guid, label.config, tenure.config)) {
        throw new MmpError('failed', 'it was imported apart from the others. Detach it, and attach it again.');
      }
    };
    await holdDisks(tenure, new Map([[guid, disk]]), admit, { signal });
  } catch (error) {
    if (error instanceof InUseError && error.owner.openId !== tenure.signer.openId) {
      if (error.owner.poolGuid !== tenure.config.guid) tenure.alienate(guid, disk.path);
      else tenure.fault(`another owner, ${who(error.owner)}, is on ${disk.path}`, error.owner);
    }
    throw error;
  }
  tenure.emit({ kind: 'device', guid, path: disk.path });
  tenure.emit({ kind: 'members' });
}

/** Only `--missing-ok` leads here. Without it, a device that is a quorum by itself is never left behind. */
function wentItsOwnWay(guid: Guid, theirs: PoolConfig, ours: PoolConfig): boolean {
  if (compareVersions(theirs, ours) > 0) return true;
  return admits(quorumOf(theirs), new Set([guid])) && !votersOf(ours.groups).has(guid);
}

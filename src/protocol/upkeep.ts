// What an owner does between beats: record failed members, take returned ones back, keep the labels current.
import { messageOf, MmpError } from '../errors.ts';
import { compareVersions, type Member, membersOf, type PoolConfig, samePool, type UncleanOwner } from './config.ts';
import { holdDisks } from './enlist.ts';
import type { Disk, Guid } from './ports.ts';
import { healthyGuids, reconfigure, writeLabels } from './reconfigure.ts';
import type { Tenure } from './tenure.ts';
import { FAULT_AFTER_BEATS, RESTORE_AFTER_BEATS } from './timing.ts';
import { InUseError, who } from './words.ts';

export function startUpkeep(tenure: Tenure, previousOwner: UncleanOwner | undefined): void {
  const rejoining = new Set<Guid>();
  let unrecorded = previousOwner;

  tenure.listen((event) => {
    if (event.kind !== 'beat') return;
    for (const { guid, standing } of membersOf(tenure.config.groups)) {
      const device = tenure.held.get(guid);
      const disk = tenure.disks.get(guid);
      if (device?.healthy && device.labelled !== tenure.config && !device.labelTurns.busy && !tenure.changes.busy) {
        writeLabels(tenure, device).catch((error) => tenure.note(device, messageOf(error)));
      } else if (!device && disk && standing !== 'offline' && !rejoining.has(guid)) {
        rejoining.add(guid);
        rejoin(tenure, guid, disk)
          .catch((error) => tenure.disks.has(guid) && tenure.unheld.set(guid, messageOf(error)))
          .finally(() => rejoining.delete(guid));
      }
    }
    // A change that fails is tried again after the next beat, and the device at fault shows in its own beats.
    if (!tenure.changes.busy) reconfigure(tenure, amend).catch(() => undefined);
  });

  function amend(config: PoolConfig): PoolConfig | undefined {
    const failing = (guid: Guid): boolean => (tenure.held.get(guid)?.streak ?? -Infinity) <= -FAULT_AFTER_BEATS;
    const next = withFailuresRecorded(tenure, config, failing) ?? withReturnsRecorded(tenure, config);
    if (next || !unrecorded) return next;
    const lastUnclean = unrecorded;
    unrecorded = undefined;
    return { ...config, lastUnclean };
  }
}

/** Takes a member back that is not held: the activity check and the claim, as for any disk that joins. */
export async function rejoin(tenure: Tenure, guid: Guid, disk: Disk): Promise<void> {
  try {
    await holdDisks(tenure, new Map([[guid, disk]]), (_guid, _disk, { label }) => {
      if (!label) throw new MmpError('failed', 'it has no valid label');
      if (label.deviceGuid !== guid || !label.config || !samePool(label.config, tenure.config)) {
        tenure.alienate(guid, disk.path);
        throw new MmpError('failed', `${disk.path} now belongs to another pool`);
      }
      if (compareVersions(label.config, tenure.config) > 0) {
        throw new MmpError('failed', 'it was imported apart from the others. Detach it, and attach it again.');
      }
    });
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

/** Marks failing members faulted, but never one that its group cannot do without. */
export function withFailuresRecorded(
  tenure: Tenure,
  config: PoolConfig,
  failing: (guid: Guid) => boolean,
): PoolConfig | undefined {
  const healthy = healthyGuids(tenure);
  return withStandings(config, (member, group) => {
    if (member.standing !== 'active' || !failing(member.guid)) return member.standing;
    const good = group.members.filter(({ guid, standing }) => standing === 'active' && healthy.has(guid));
    return good.length >= group.needed ? 'faulted' : 'active';
  });
}

function withReturnsRecorded(tenure: Tenure, config: PoolConfig): PoolConfig | undefined {
  return withStandings(config, ({ guid, standing }) => {
    const device = tenure.held.get(guid);
    const back = device && device.streak >= RESTORE_AFTER_BEATS && device.labelled === config;
    return standing === 'faulted' && back ? 'active' : standing;
  });
}

/** Undefined if no standing changes. */
function withStandings(
  config: PoolConfig,
  standingOf: (member: Member, group: PoolConfig['groups'][number]) => Member['standing'],
): PoolConfig | undefined {
  let changed = false;
  const groups = config.groups.map((group) => ({
    ...group,
    members: group.members.map((member) => {
      const standing = standingOf(member, group);
      changed ||= standing !== member.standing;
      return standing === member.standing ? member : { ...member, standing };
    }),
  }));
  return changed ? { ...config, groups } : undefined;
}

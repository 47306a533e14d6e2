// What an owner does between beats: record failed members, take returned ones back, keep the labels current.
import { messageOf } from '../base/errors.ts';
import { countParts, type Group, type Member, membersOf, type PoolConfig } from './config.ts';
import type { HeldDevice } from './held-device.ts';
import type { Ownership } from './ownership.ts';
import type { Disk, Guid } from './ports.ts';
import { reconfigure, recordRollbacks, writeLabels } from './reconfigure.ts';
import { rejoin } from './rejoin.ts';
import { FAULT_AFTER_BEATS, rejoinPauseMs, RESTORE_AFTER_BEATS } from './timing.ts';

export function startMemberRepair(ownership: Ownership): void {
  const tryRejoin = rejoiner(ownership);
  const isFailing = (guid: Guid): boolean => isFailingMember(ownership, guid);

  ownership.listen((event) => {
    if (event.kind !== 'beat') return;
    const { config, blockFactory } = ownership;
    const { rolledBack } = blockFactory;
    if (rolledBack.size > 0 && !ownership.changes.busy) recordRollbacks(ownership).catch(() => undefined);
    let amiss = !ownership.committed || config.former !== undefined;
    for (const { guid, standing } of membersOf(config.groups)) {
      if (standing === 'offline' || rolledBack.has(guid)) continue;
      const device = ownership.held.get(guid);
      const disk = ownership.disks.get(guid);
      if (device) refreshLabels(device);
      else if (disk) tryRejoin(guid, disk);
      amiss ||= standing === 'active' ? isFailing(guid) : device !== undefined;
    }
    // A change that fails is tried again after the next beat, and the device at fault shows in its own beats.
    if (amiss && !ownership.changes.busy) reconfigure(ownership, amend).catch(() => undefined);
  });

  function refreshLabels(device: HeldDevice): void {
    const { config } = ownership;
    if (!device.healthy || device.disk.takenBy || device.labelled === config) return;
    if (device.labelTurns.busy || ownership.changes.busy) return;
    writeLabels(ownership, device).catch((error) => {
      if (ownership.leased && ownership.config === config) ownership.noteFailure(device, error);
    });
  }

  function amend(config: PoolConfig): PoolConfig | undefined {
    return withFailuresRecorded(ownership, config, isFailing) ?? withReturnsRecorded(ownership, config);
  }
}

/** Returns a function that begins to take a member back, unless an attempt is under way or has just failed. */
export function rejoiner(ownership: Ownership): (guid: Guid, disk: Disk) => void {
  const { clock } = ownership.world;
  /** By disk, so that a member which turns up under a new path is tried at once. */
  const retries = new WeakMap<Disk, { failures: number; dueMs: number }>();
  return (guid, disk) => {
    const { failures, dueMs } = retries.get(disk) ?? { failures: 0, dueMs: -Infinity };
    if (clock.nowMs() < dueMs) return;
    retries.set(disk, { failures, dueMs: Infinity });
    rejoin(ownership, guid, disk).then(
      () => retries.delete(disk),
      (error) => {
        retries.set(disk, {
          failures: failures + 1,
          dueMs: clock.nowMs() + rejoinPauseMs(ownership.intervalMs, failures + 1),
        });
        if (ownership.leased && ownership.disks.has(guid) && !ownership.held.has(guid))
          ownership.unheld.set(guid, messageOf(error));
      },
    );
  };
}

/** A member that is not held gets no beats, even if it is on its way back. */
export function isFailingMember({ held }: Ownership, guid: Guid): boolean {
  return (held.get(guid)?.streak ?? -Infinity) <= -FAULT_AFTER_BEATS;
}

/** Marks failing members faulted, but never one that its group cannot do without. */
export function withFailuresRecorded(
  ownership: Ownership,
  config: PoolConfig,
  failing: (guid: Guid) => boolean,
): PoolConfig | undefined {
  const sparing = new Set(config.groups.filter((group) => canSpareFailing(ownership, group)));
  return withStandings(config, ({ guid, standing }, group) =>
    standing === 'active' && sparing.has(group) && failing(guid) ? 'faulted' : standing,
  );
}

export function canSpareFailing({ held }: Ownership, { members, needed }: Group): boolean {
  const good = members.filter(({ guid, standing }) => standing === 'active' && held.get(guid)?.healthy);
  return countParts(good) >= needed;
}

function withReturnsRecorded(ownership: Ownership, config: PoolConfig): PoolConfig | undefined {
  return withStandings(config, ({ guid, standing }) => {
    const device = ownership.held.get(guid);
    const back = device && device.streak >= RESTORE_AFTER_BEATS && device.labelled === config;
    return standing === 'faulted' && back ? 'active' : standing;
  });
}

/** Undefined if no standing changes. */
function withStandings(
  config: PoolConfig,
  standingOf: (member: Member, group: Group) => Member['standing'],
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

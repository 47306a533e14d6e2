// What an owner does between beats: record failed members, take returned ones back, keep the labels current.
import { messageOf } from '../errors.ts';
import { type Group, type Member, membersOf, type PoolConfig } from './config.ts';
import type { HeldDevice } from './held-device.ts';
import type { Disk, Guid } from './ports.ts';
import { reconfigure, writeLabels } from './reconfigure.ts';
import { rejoin } from './rejoin.ts';
import type { Tenure } from './tenure.ts';
import { FAULT_AFTER_BEATS, rejoinPauseMs, RESTORE_AFTER_BEATS } from './timing.ts';

export function startUpkeep(tenure: Tenure): void {
  const { clock } = tenure.world;
  /** By disk, so that a member which turns up under a new path is tried at once. */
  const retries = new WeakMap<Disk, { failures: number; dueMs: number }>();

  tenure.listen((event) => {
    if (event.kind !== 'beat') return;
    const { config } = tenure;
    let amiss = !tenure.committed || config.former !== undefined;
    for (const { guid, standing } of membersOf(config.groups)) {
      if (standing === 'offline') continue;
      const device = tenure.held.get(guid);
      const disk = tenure.disks.get(guid);
      if (device) refreshLabels(device);
      else if (disk) tryRejoin(guid, disk);
      amiss ||= standing === 'active' ? isFailing(guid) : device !== undefined;
    }
    // A change that fails is tried again after the next beat, and the device at fault shows in its own beats.
    if (amiss && !tenure.changes.busy) reconfigure(tenure, amend).catch(() => undefined);
  });

  function refreshLabels(device: HeldDevice): void {
    const { config } = tenure;
    if (!device.healthy || device.labelled === config || device.labelTurns.busy || tenure.changes.busy) return;
    writeLabels(tenure, device).catch((error) => {
      if (tenure.leased && tenure.config === config) tenure.note(device, messageOf(error));
    });
  }

  function tryRejoin(guid: Guid, disk: Disk): void {
    const { failures, dueMs } = retries.get(disk) ?? { failures: 0, dueMs: -Infinity };
    if (clock.nowMs() < dueMs) return;
    retries.set(disk, { failures, dueMs: Infinity });
    rejoin(tenure, guid, disk).then(
      () => retries.delete(disk),
      (error) => {
        retries.set(disk, {
          failures: failures + 1,
          dueMs: clock.nowMs() + rejoinPauseMs(tenure.intervalMs, failures + 1),
        });
        if (tenure.leased && tenure.disks.has(guid) && !tenure.held.has(guid))
          tenure.unheld.set(guid, messageOf(error));
      },
    );
  }

  /** A member that is not held gets no beats, even if it is on its way back. */
  function isFailing(guid: Guid): boolean {
    return (tenure.held.get(guid)?.streak ?? -Infinity) <= -FAULT_AFTER_BEATS;
  }

  function amend(config: PoolConfig): PoolConfig | undefined {
    return withFailuresRecorded(tenure, config, isFailing) ?? withReturnsRecorded(tenure, config);
  }
}

/** Marks failing members faulted, but never one that its group cannot do without. */
export function withFailuresRecorded(
  tenure: Tenure,
  config: PoolConfig,
  failing: (guid: Guid) => boolean,
): PoolConfig | undefined {
  const sparing = new Set(config.groups.filter((group) => canSpareFailing(tenure, group)));
  return withStandings(config, ({ guid, standing }, group) =>
    standing === 'active' && sparing.has(group) && failing(guid) ? 'faulted' : standing,
  );
}

export function canSpareFailing({ held }: Tenure, { members, needed }: Group): boolean {
  const good = members.filter(({ guid, standing }) => standing === 'active' && held.get(guid)?.healthy);
  // A member and its stand-in hold the same part of the data.
  return new Set(good.map(({ guid, spareFor }) => spareFor ?? guid)).size >= needed;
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

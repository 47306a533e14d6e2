// The rule: every set of devices that admits an importer meets every other such set, and every set that renews a
// lease. So a set renews exactly when the devices outside it admit nobody.
import type { Group, PoolConfig } from './config.ts';
import type { Guid } from './ports.ts';

export interface Quorum {
  /** Why these devices do not let a node import, or undefined if they do. */
  shortfall(devices: ReadonlySet<Guid>): string | undefined;
  /** Starts a count of written devices. The result is called once for each, and tells whether they renew by now. */
  tally(): (device: Guid) => boolean;
}

/** An importer needs `needed` of `devices`. */
interface Requirement {
  readonly what: string;
  readonly devices: ReadonlySet<Guid>;
  readonly needed: number;
}

export function admits(quorum: Quorum, devices: ReadonlySet<Guid>): boolean {
  return quorum.shortfall(devices) === undefined;
}

export function renews(quorum: Quorum, devices: Iterable<Guid>): boolean {
  const count = quorum.tally();
  return [...devices].some(count);
}

/** While the voters change, importers may hold either configuration, so both must be satisfied. */
export function quorumOf(config: PoolConfig): Quorum {
  const current = quorumFrom(requirementsOf(config.groups));
  if (!config.former) return current;
  const former = quorumFrom(requirementsOf(config.former.groups));
  return {
    shortfall: (devices) => current.shortfall(devices) ?? former.shortfall(devices),
    tally() {
      const counts = [current.tally(), former.tally()];
      return (device) => counts.map((count) => count(device)).every(Boolean);
    },
  };
}

/** For disks that are about to join. A rival may want any one of them, so each must be seen and each written. */
export function quorumOfAll(devices: ReadonlySet<Guid>): Quorum {
  return {
    ...quorumFrom([{ what: 'devices', devices, needed: devices.size }]),
    tally() {
      const left = new Set(devices);
      return (device) => left.delete(device) && left.size === 0;
    },
  };
}

export function votersOf(groups: readonly Group[]): Set<Guid> {
  return new Set(groups.filter((group) => group.class !== 'cache').flatMap(activeGuids));
}

/** Whether two sets of groups admit the same importers. */
export function sameQuorum(a: readonly Group[], b: readonly Group[]): boolean {
  const describe = (groups: readonly Group[]): string =>
    requirementsOf(groups)
      .map(({ devices, needed }) => `${needed}:${[...devices].join()}`)
      .join(' ');
  return describe(a) === describe(b);
}

/** As zpool names it: `mirror-0`, `raidz2-1`. */
export function groupName(group: Group, position: number): string {
  const parity = group.kind === 'raidz' || group.kind === 'draid' ? group.members.length - group.needed : '';
  return `${group.kind}${parity}-${position}`;
}

function activeGuids(group: Group): Guid[] {
  return group.members.filter((member) => member.standing === 'active').map((member) => member.guid);
}

function requirementsOf(groups: readonly Group[]): Requirement[] {
  const voters = votersOf(groups);
  const requirements: Requirement[] = [{ what: 'voting devices', devices: voters, needed: (voters.size >> 1) + 1 }];
  groups.forEach((group, position) => {
    if (group.class === 'cache' || group.class === 'witness') return;
    const devices = new Set(activeGuids(group));
    // Fewer are active than needed only after an operator's --missing-ok.
    const needed = Math.min(group.needed, devices.size);
    requirements.push({ what: `devices of ${groupName(group, position)}`, devices, needed });
  });
  return requirements;
}

function quorumFrom(requirements: readonly Requirement[]): Quorum {
  const byDevice = new Map<Guid, Requirement[]>();
  for (const requirement of requirements) {
    for (const device of requirement.devices) byDevice.set(device, [...(byDevice.get(device) ?? []), requirement]);
  }
  return {
    shortfall(present) {
      for (const { what, devices, needed } of requirements) {
        let count = 0;
        for (const device of devices) if (present.has(device)) count++;
        if (count < needed) return `${count} of ${devices.size} ${what} usable, ${needed} needed`;
      }
      return undefined;
    },
    tally() {
      const unwritten = new Map<Requirement, number>();
      let blocked = false;
      return (device) => {
        for (const requirement of byDevice.get(device) ?? []) {
          const left = (unwritten.get(requirement) ?? requirement.devices.size) - 1;
          unwritten.set(requirement, left);
          blocked ||= left < requirement.needed;
        }
        return blocked;
      };
    },
  };
}

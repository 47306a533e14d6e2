// The rule: every set of devices that admits an importer meets every other such set, and every set that renews a
// lease. So a set renews exactly when the devices outside it admit nobody.
import type { Group, PoolConfig } from './config.ts';
import type { Guid } from './ports.ts';

export interface Quorum {
  admits(devices: ReadonlySet<Guid>): boolean;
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
  return quorum.admits(devices);
}

export function renews(quorum: Quorum, devices: Iterable<Guid>): boolean {
  const count = quorum.tally();
  for (const device of devices) if (count(device)) return true;
  return false;
}

/** While the voters change, importers may hold either configuration, so both must be satisfied. */
export function quorumOf(config: PoolConfig): Quorum {
  const current = quorumFrom(requirementsOf(config.groups));
  if (!config.former) return current;
  const former = quorumFrom(requirementsOf(config.former.groups));
  return {
    admits: (devices) => current.admits(devices) && former.admits(devices),
    shortfall: (devices) => current.shortfall(devices) ?? former.shortfall(devices),
    tally() {
      const [countCurrent, countFormer] = [current.tally(), former.tally()];
      return (device) => [countCurrent(device), countFormer(device)].every(Boolean);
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
  const voters = new Set<Guid>();
  for (const group of groups) if (group.class !== 'cache') for (const guid of activeGuids(group)) voters.add(guid);
  return voters;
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
  const width = group.members.filter(({ spareFor }) => spareFor === undefined).length;
  const parity = group.kind === 'raidz' || group.kind === 'draid' ? width - group.needed : '';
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
  const byDevice = new Map<Guid, number[]>();
  requirements.forEach(({ devices }, at) => {
    for (const device of devices) byDevice.set(device, [...(byDevice.get(device) ?? []), at]);
  });
  const fewest = requirements.reduce((most, { needed }) => Math.max(most, needed), 0);
  // In a large pool the last groups answer last, and asking about them first saves counting all the others.
  const isMet = (present: ReadonlySet<Guid>): boolean =>
    !requirements.findLast((each) => countIn(each, present) < each.needed);
  return {
    admits: (present) => present.size >= fewest && isMet(present),
    shortfall(present) {
      const unmet = requirements.find((each) => countIn(each, present) < each.needed);
      return (
        unmet && `${countIn(unmet, present)} of ${unmet.devices.size} ${unmet.what} usable, ${unmet.needed} needed`
      );
    },
    tally() {
      const dispensable = requirements.map(({ devices, needed }) => devices.size - needed);
      let blocked = false;
      return (device) => {
        for (const at of byDevice.get(device) ?? []) {
          const left = (dispensable[at] ?? 0) - 1;
          dispensable[at] = left;
          blocked ||= left < 0;
        }
        return blocked;
      };
    },
  };
}

function countIn({ devices }: Requirement, present: ReadonlySet<Guid>): number {
  let count = 0;
  for (const device of devices) if (present.has(device)) count++;
  return count;
}

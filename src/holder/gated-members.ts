// Which members' data is behind the gate. It appears once the member is held, and stays while the member is one.
import { MmpError } from '../base/errors.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { DATA_OFFSET } from '../format/geometry.ts';
import type { GatedData } from '../gate/gated-data.ts';
import type { MemberLease } from '../gate/machine/member.ts';
import type { CutMember } from '../gate/member-leases.ts';
import type { GateMember, MemberData } from '../gate/source.ts';
import { countParts, findMember, type Group, type Member, membersOf } from '../protocol/config.ts';
import type { HeldDevice } from '../protocol/held-device.ts';
import { isShunned } from '../protocol/member-lease.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import { groupName } from '../protocol/quorum.ts';
import { refusingMembers } from '../protocol/reservation/audit.ts';
import type { Reservations } from '../protocol/reservation/reservations.ts';
import { ABORT_TIMEOUT_MS } from '../protocol/timing.ts';
import type { BesideData } from './beside.ts';

/** A path can fail under a reservation command, and the next try takes another. */
const IMPORT_TRIES = 3;

export class GatedMembers implements GatedData {
  /** Members that are on their way out. Their data goes first, because that is the step which can be refused. */
  readonly withheld = new Set<Guid>();
  /** The number of each member that has had data behind the gate. That data may outlast the membership. */
  readonly indexes = new Map<Guid, number>();
  private exposed = new Map<Guid, GateMember>();

  constructor(
    private readonly ownership: Ownership,
    private readonly beside: BesideData,
    private readonly reservations: Reservations,
  ) {}

  async locate(): Promise<void> {
    await this.beside.locate(this.ownership.config);
    // An import waits for its preemptions, since it fails without them. Later, a LUN that hangs would hold others up.
    if (this.indexes.size > 0) return this.reservations.settle();
    const { clock } = this.ownership.world;
    const deadlineMs = clock.nowMs() + ABORT_TIMEOUT_MS;
    for (let tries = 0; tries < IMPORT_TRIES && clock.nowMs() < deadlineMs; tries++) {
      await this.reservations.settle(deadlineMs - clock.nowMs());
      if (!this.reservations.key || this.shortage() === undefined) return;
    }
  }

  refusedPaths(): Promise<string[]> | undefined {
    if (!this.reservations.key) return undefined;
    const refusing = refusingMembers(this.ownership, this.reservations);
    return refusing.then((guids) => guids.flatMap((guid) => this.of(guid)?.path ?? []));
  }

  onHeld(): void {
    this.beside.onHeld();
  }

  objectionToResume(): Promise<string | undefined> {
    return this.beside.objectionToResume();
  }

  objectionToCuts(cuts: readonly CutMember[]): string | undefined {
    // A withheld member may yet stay, and an import goes by the labels. The gate asks again when both are settled.
    if (this.withheld.size > 0 || !this.ownership.committed) return undefined;
    const { groups } = this.ownership.config;
    const position = groups.findIndex((group) => needsNewImport(group, cuts, (guid) => this.exposed.has(guid)));
    const group = groups[position];
    const cause = 'the fs gate has closed its data for good, because its own lease lapsed';
    return group && `${groupName(group, position)} is back, but ${cause}`;
  }

  /** What the gate should have now. */
  members(): GateMember[] {
    const { config, held, disks } = this.ownership;
    const next = new Map<Guid, GateMember>();
    for (const member of config.destroyed ? [] : membersOf(config.groups)) {
      const { guid } = member;
      // A member that turned out to be another pool's has no disk any more.
      if (member.standing === 'offline' || this.withheld.has(guid) || !disks.has(guid)) continue;
      const device = held.get(guid);
      const data = device && this.reservations.allows(device) ? this.leased(member, device) : this.exposed.get(guid);
      if (!data) continue;
      next.set(guid, data);
      this.indexes.set(guid, data.index);
    }
    this.exposed = next;
    return [...next.values()];
  }

  of(guid: Guid): GateMember | undefined {
    return this.exposed.get(guid);
  }

  assertEnough(): void {
    const shortage = this.shortage();
    if (shortage !== undefined) throw new MmpError('failed', shortage);
  }

  /** Labels can be in reach while the data beside them is not, or cannot be reserved. */
  private shortage(): string | undefined {
    this.members();
    for (const [position, group] of this.ownership.config.groups.entries()) {
      const held = group.members.filter(({ guid }) => this.ownership.held.has(guid));
      const lost = held.filter(({ guid, layout }) => layout.kind !== 'witness' && !this.of(guid));
      if (lost[0] && held.length - lost.length < group.needed) return this.whyLost(lost[0], groupName(group, position));
    }
    return undefined;
  }

  private whyLost({ guid, path, layout }: Member, group: string): string {
    if (layout.kind === 'beside' && !this.beside.paths.has(layout.dataId)) {
      const doubt = this.beside.doubts.get(layout.dataId);
      return doubt ? `${doubt}.` : `the data of ${group} is not found: it was ${layout.dataPath}. Name it with -d.`;
    }
    const name = this.reservations.guardFor(guid)?.registration.lun.name ?? path;
    return `cannot reserve ${name}: ${this.reservations.problemOf(guid) ?? 'no answer yet'}. See mmpctl reservations.`;
  }

  /** The lease is that of this very claim. A member that is claimed anew, perhaps under another path, has another. */
  private leased(member: Member, device: HeldDevice): GateMember | undefined {
    const { ownership, reservations } = this;
    const identity = identityOf(device.disk);
    const term = (): Pick<MemberLease, 'untilMs' | 'cause'> => {
      if (identityOf(device.disk) !== identity) return { untilMs: 0, cause: 'its disk has returned as a new device' };
      if (isShunned(ownership, device.guid)) return { untilMs: 0, cause: 'it is faulted for all owners' };
      const isBeingReserved = !reservations.allows(device) && device.lease.valid;
      return isBeingReserved ? { untilMs: 0, cause: 'its disk is being reserved' } : { untilMs: device.lease.untilMs };
    };
    const lease = (): MemberLease => ({
      ...term(),
      isWrittenOff:
        (!device.lease.valid || isShunned(ownership, device.guid)) &&
        ownership.committed &&
        findMember(ownership.config, device.guid)?.standing !== 'active',
    });
    const data = dataOf(member, ownership.disks.get(member.guid), this.beside);
    const isOptional = ownership.config.groups.some(
      (group) => group.class === 'cache' && group.members.includes(member),
    );
    return data && { ...data, lease, isReserved: reservations.key !== undefined, isOptional };
  }
}

/** Whether too little of a group's data is left, and an import would find enough of the newest. */
export function needsNewImport(
  { members, needed }: Group,
  cuts: readonly CutMember[],
  isExposed: (guid: Guid) => boolean,
): boolean {
  const cutOf = ({ layout }: Member): CutMember | undefined =>
    cuts.find(({ index }) => layout.kind !== 'witness' && index === layout.index);
  const gated = members.filter((member) => isExposed(member.guid) || cutOf(member));
  const working = gated.filter((member) => !cutOf(member));
  // An import starts with the active members alone.
  const usable = gated.filter((member) => member.standing === 'active' && cutOf(member)?.isBack !== false);
  const missing = gated.filter((member) => !usable.includes(member));
  const writtenUntilMs = (member: Member): number => cutOf(member)?.sinceMs ?? Infinity;
  const newestMissingMs = Math.max(...missing.map(writtenUntilMs));
  const current = usable.filter((member) => writtenUntilMs(member) > newestMissingMs);
  const wouldFail = missing.some(({ standing }) => standing === 'active');
  return countParts(working) < needed && countParts(current) >= needed && !wouldFail;
}

/** The device or file that holds a member's data. */
export function dataSource(member: Member, disk: Disk | undefined, beside: BesideData): string | undefined {
  return dataOf(member, disk, beside)?.path;
}

export function dataOf({ layout }: Member, disk: Disk | undefined, beside: BesideData): MemberData | undefined {
  if (layout.kind === 'witness' || !disk) return undefined;
  const { index } = layout;
  if (layout.kind === 'wrapped') {
    const [{ path }, identity] = [disk, identityOf(disk)];
    return { layout: 'wrapped', index, path, identity, offsetBytes: DATA_OFFSET, lengthBytes: layout.dataBytes };
  }
  const path = beside.paths.get(layout.dataId);
  return path === undefined ? undefined : { layout: 'beside', index, path, isWholeDisk: beside.hasWholeDisks };
}

function identityOf(disk: Disk): string | undefined {
  return disk instanceof LabelledDisk ? disk.device.identity : undefined;
}

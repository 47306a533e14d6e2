// Which members' data is behind the gate. It appears once the member is held, and stays while the member is one.
import { LabelledDisk } from '../devices/labelled-disk.ts';
import { MmpError } from '../errors.ts';
import { DATA_OFFSET } from '../format/geometry.ts';
import type { GateMember } from '../gate/guard-types.ts';
import { type Member, membersOf } from '../protocol/config.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import { groupName } from '../protocol/quorum.ts';
import type { Tenure } from '../protocol/tenure.ts';
import type { BesideData } from './beside.ts';

export class Exposure {
  /** Members that are on their way out. Their data goes first, because that is the step which can be refused. */
  readonly withheld = new Set<Guid>();
  private exposed = new Map<Guid, GateMember>();

  constructor(
    private readonly tenure: Tenure,
    private readonly beside: BesideData,
  ) {}

  /** What the gate should have now. */
  members(): GateMember[] {
    const { config, held, disks } = this.tenure;
    const next = new Map<Guid, GateMember>();
    for (const member of config.destroyed ? [] : membersOf(config.groups)) {
      const { guid } = member;
      // A member that turned out to be another pool's has no disk any more.
      if (member.standing === 'offline' || this.withheld.has(guid) || !disks.has(guid)) continue;
      const data = held.has(guid) ? gateMember(member, disks.get(guid), this.beside) : this.exposed.get(guid);
      if (data) next.set(guid, data);
    }
    this.exposed = next;
    return [...next.values()];
  }

  of(guid: Guid): GateMember | undefined {
    return this.exposed.get(guid);
  }

  /** Labels can be in reach while the data beside them is not. */
  assertEnoughData(): void {
    this.members();
    this.tenure.config.groups.forEach((group, position) => {
      const held = group.members.filter(({ guid }) => this.tenure.held.has(guid));
      const lost = held.flatMap(({ guid, layout }) => (layout.kind === 'beside' && !this.of(guid) ? layout : []));
      if (lost[0] === undefined || held.length - lost.length >= group.needed) return;
      throw new MmpError(
        'failed',
        `the data of ${groupName(group, position)} is not found: it was ${lost[0].dataPath}. Name it with -d.`,
      );
    });
  }
}

/** The device or file that holds a member's data. */
export function dataSource(member: Member, disk: Disk | undefined, beside: BesideData): string | undefined {
  return gateMember(member, disk, beside)?.path;
}

function gateMember({ layout }: Member, disk: Disk | undefined, beside: BesideData): GateMember | undefined {
  if (layout.kind === 'witness' || !disk) return undefined;
  const { index } = layout;
  if (layout.kind === 'wrapped') {
    const identity = disk instanceof LabelledDisk ? disk.device.identity : undefined;
    const { path } = disk;
    return { layout: 'wrapped', index, path, identity, offsetBytes: DATA_OFFSET, lengthBytes: layout.dataBytes };
  }
  const path = beside.paths.get(layout.dataId);
  return path === undefined ? undefined : { layout: 'beside', index, path };
}

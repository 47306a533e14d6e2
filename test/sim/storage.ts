// The LUNs as one process sees them, behind the Storage port.
import { membersOf, type PoolConfig } from '../../src/protocol/config.ts';
import type { Disk, Guid } from '../../src/protocol/ports.ts';
import type { Lun, Placement, Storage } from '../../src/protocol/reservation/ports.ts';
import type { SimDisk } from './disk.ts';
import { SimPath } from './lun-path.ts';
import type { SimLun } from './lun.ts';
import type { Route } from './multipath.ts';
import type { SimProcess } from './process.ts';

export class SimStorage implements Storage {
  private readonly handles = new Map<SimLun, Lun>();
  private readonly watchers = new Set<(lun: Lun) => void>();

  constructor(private readonly process: SimProcess) {}

  survey(
    { groups, former }: Pick<PoolConfig, 'groups' | 'former'>,
    disks: ReadonlyMap<Guid, Disk>,
  ): Map<Guid, Placement> {
    const members = new Map(membersOf([...(former?.groups ?? []), ...groups]).map((member) => [member.guid, member]));
    const placements = new Map<Guid, Placement>();
    for (const [guid, disk] of disks) {
      const { medium } = disk as SimDisk;
      const member = members.get(guid);
      const lun = member ? medium.dataLun : medium.lun;
      if (!lun || member?.layout.kind === 'witness' || this.process.node.unseen.has(lun)) continue;
      placements.set(guid, { lun: this.open(lun), objection: member ? lun.objection : 'it is no member' });
    }
    return placements;
  }

  watch(onNewPath: (lun: Lun) => void): () => void {
    this.watchers.add(onNewPath);
    return () => this.watchers.delete(onNewPath);
  }

  noteNewPath(lun: SimLun): void {
    for (const watcher of this.watchers) this.process.deliver(watcher, this.open(lun));
  }

  open(lun: SimLun): Lun {
    const { process } = this;
    const paths = new Map<Route, SimPath>();
    const pathOf = (route: Route) => paths.get(route) ?? paths.set(route, new SimPath(process, lun, route)).get(route)!;
    const handle = this.handles.get(lun) ?? {
      name: lun.name,
      paths: () => process.node.multipath(lun).routes.map(pathOf),
      assertNoOtherWriter() {
        for (const { process: other, data } of process.sim.checker.holders) {
          if (other === process || other.node !== process.node || !data?.mayWriteTo(lun)) continue;
          throw new Error(`the earlier gate of ${other.name} may still have writes for it`);
        }
      },
    };
    this.handles.set(lun, handle);
    return handle;
  }
}

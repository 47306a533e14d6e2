// This node as one of a shared pool's owners: what it answers when another would change the members, and what it
// tells of the others.
import type { Logger } from 'pino';
import { refusal } from '../base/errors.ts';
import type { SharingStatus } from '../control/messages.ts';
import { openScanned } from '../disks/discover.ts';
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { choosePath } from '../disks/same-disk.ts';
import { scan } from '../disks/scan.ts';
import type { Gate } from '../gate/driver.ts';
import type { Helper } from '../linux/helper.ts';
import { locateData } from '../probe/data-id.ts';
import { findMember, type Member, samePool, type UncleanOwner } from '../protocol/config.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import type { Surroundings } from '../protocol/sharing/follow.ts';
import { type Occupancy, type Occupant, watchOccupancy } from '../protocol/sharing/occupancy.ts';
import { someOf, who } from '../protocol/words.ts';
import type { BesideData } from './beside.ts';
import type { Rescan } from './rescan.ts';

interface Parts {
  readonly ownership: Ownership;
  readonly helper: Helper;
  readonly gate: Gate;
  readonly beside: BesideData;
  readonly rescan: Rescan;
}

export class CoOwners implements Surroundings {
  /** A question can come while the import is still under way. */
  private readonly attached: Promise<Parts>;
  private onAttached!: (pool: Parts) => void;
  private pool: Parts | undefined;
  private occupancy: Occupancy | undefined;

  constructor(private readonly log: Logger) {
    this.attached = new Promise((resolve) => (this.onAttached = resolve));
  }

  async attach(pool: Parts): Promise<void> {
    const { ownership } = pool;
    this.onAttached((this.pool = pool));
    if (ownership.place === undefined) return;
    this.logUncleanEnds(ownership);
    let before: readonly Occupant[] | undefined;
    this.occupancy = await watchOccupancy(ownership, ({ occupants }) => {
      if (before) this.logChanges(before, occupants);
      before = occupants;
    });
  }

  status({ config: { sharing }, place }: Ownership): SharingStatus | undefined {
    if (!sharing) return undefined;
    const occupants = this.occupancy?.occupants ?? [];
    return { owners: sharing.owners, exclusive: place === undefined, place, occupants, unclean: sharing.unclean ?? [] };
  }

  /** Only where this node's own import looks, or its next one would not find the disk. */
  async reach({ guid, path, layout }: Member, known: Disk | undefined): Promise<Disk> {
    const { helper, rescan, ownership, beside } = await this.attached;
    if (layout.kind === 'beside' && !beside.paths.has(layout.dataId)) {
      const data = await locateData(helper, [layout], beside.hints);
      if (data.size === 0) throw refusal(`its data, ${layout.dataPath}, is not found`);
    }
    if (known) return known;
    const { devices, problems } = await scan(helper, [...rescan.specs, path]);
    const [first, ...others] = devices.filter(
      ({ label }) => label?.deviceGuid === guid && label.config && samePool(label.config, ownership.config),
    );
    if (!first) throw refusal(someOf([`the disk that another owner has as ${path} is not found`, ...problems]));
    const found = choosePath([first, ...others]);
    rescan.specs.add(found.path);
    return openScanned(helper, found, true);
  }

  letGo(disk: Disk): void {
    if (disk instanceof LabelledDisk && ![...(this.pool?.ownership.disks.values() ?? [])].includes(disk))
      void disk.close();
  }

  async assertUnused(guid: Guid): Promise<void> {
    const layout = this.pool && findMember(this.pool.ownership.config, guid)?.layout;
    if (layout && layout.kind !== 'witness') await this.pool?.gate.devices.assertUnused(layout.index);
  }

  onObjection(reason: string): void {
    this.log.warn(`this node objects to a change of the members: ${reason}`);
  }

  private logChanges(before: readonly Occupant[], now: readonly Occupant[]): void {
    const find = (some: readonly Occupant[], { place, node }: Occupant): Occupant | undefined =>
      some.find((other) => other.place === place && other.node === node);
    for (const owner of before) if (!find(now, owner)) this.log.info(`${who(owner)} has left place ${owner.place}`);
    for (const owner of now) {
      const was = find(before, owner)?.state;
      if (was === owner.state) continue;
      if (owner.state === 'silent') this.log.warn(`${who(owner)} has stopped beating in place ${owner.place}`);
      else this.log.info(`${who(owner)} ${was ? 'beats again in' : 'has taken'} place ${owner.place}`);
    }
  }

  private logUncleanEnds(ownership: Ownership): void {
    const keyOf = ({ place, node, lastBeatWallMs }: UncleanOwner): string => `${place} ${node} ${lastBeatWallMs}`;
    const told = new Set(ownership.config.sharing?.unclean?.map(keyOf));
    ownership.listen(({ kind }) => {
      for (const owner of (kind === 'members' && ownership.config.sharing?.unclean) || []) {
        if (told.has(keyOf(owner))) continue;
        told.add(keyOf(owner));
        this.log.warn(
          `${who(owner)} has lost place ${owner.place} without an export. The layer above has to recover it.`,
        );
      }
    });
  }
}

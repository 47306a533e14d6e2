// The LUNs under a pool's data, and this node's paths to them.
import { watch } from 'node:fs';
import { helperPidOf } from '../control/gate-mappings.ts';
import { deviceKey } from '../linux/device-stack.ts';
import { unlessGone } from '../linux/files.ts';
import type { Helper } from '../linux/helper.ts';
import { reservationKeyFile } from '../linux/multipath-conf.ts';
import * as tree from '../linux/sysfs.ts';
import { membersOf, type PoolConfig } from '../protocol/config.ts';
import type { Disk, Guid } from '../protocol/ports.ts';
import type { Lun, Placement, Storage } from '../protocol/reservation/ports.ts';
import { LabelledDisk } from './labelled-disk.ts';
import { commandSetOf, KernelPath } from './lun-path.ts';
import { diskKey } from './same-disk.ts';

/** ZFS puts a partition 9 of this size on a whole disk, and never uses it. */
const ZFS_RESERVED = { number: 9, bytes: 8 * 2 ** 20 };

export class RealStorage implements Storage {
  private readonly luns = new Map<string, KernelLun>();

  /** `dataPaths` has the data of the beside members, by its `dataId`. */
  constructor(
    private readonly helper: Helper,
    private readonly dataPaths: ReadonlyMap<string, string> = new Map(),
  ) {}

  survey(
    { groups, former }: Pick<PoolConfig, 'groups' | 'former'>,
    disks: ReadonlyMap<Guid, Disk>,
  ): Map<Guid, Placement> {
    const members = new Map(membersOf([...(former?.groups ?? []), ...groups]).map((member) => [member.guid, member]));
    const dataBlocks = new Map<Guid, string | undefined>();
    const ownBlocks = new Set<string | undefined>();
    for (const [guid, disk] of disks) {
      const layout = members.get(guid)?.layout;
      const labels = disk instanceof LabelledDisk ? tree.blockOf(disk.device) : undefined;
      const dataPath = layout?.kind === 'beside' ? this.dataPaths.get(layout.dataId) : undefined;
      if (dataPath) dataBlocks.set(guid, blockAt(dataPath));
      else if (!layout || layout.kind === 'wrapped') dataBlocks.set(guid, labels);
      if (layout) ownBlocks.add(labels).add(dataBlocks.get(guid));
    }
    const placements = [...dataBlocks].map(([guid, block]): [Guid, Placement] => {
      const placement = this.place(block, ownBlocks);
      return [guid, members.has(guid) ? placement : { ...placement, objection: 'it is no member' }];
    });
    return new Map(placements);
  }

  /** The LUN that a device or a partition lies on, if it is one that can have reservations. */
  lunAt(path: string): Lun | undefined {
    const block = blockAt(path);
    return block === undefined ? undefined : this.lunOf(tree.wholeDiskOf(block));
  }

  /** The kernel makes a disk's node before udev and multipathd hear of it, so the key can get there first. */
  watch(onNewPath: (lun: Lun) => void): () => void {
    const onNode = (event: string, name: string | null): void => {
      const block = event === 'rename' && name && /^(sd[a-z]+|nvme\d+n\d+)$/.test(name) && blockAt(`/dev/${name}`);
      const lun = block ? this.luns.get(diskKey({ path: '', block })) : undefined;
      if (block && lun?.expect(block)) onNewPath(lun);
    };
    // Without it, the audit after the next beat finds the path.
    const watcher = unlessGone(() => watch('/dev', { persistent: false }, onNode));
    watcher?.on('error', () => watcher.close());
    return () => watcher?.close();
  }

  private place(block: string | undefined, ownBlocks: ReadonlySet<string | undefined>): Placement {
    if (block === undefined) return { objection: 'it is an image file, or a disk that has gone' };
    const disk = tree.wholeDiskOf(block);
    const lun = this.lunOf(disk);
    if (!lun) return { objection: 'it is neither a SCSI disk nor an NVMe namespace' };
    const partitions = tree.partitionOf(block) ? [...tree.partitionsOf(disk)] : [];
    const isReserved = (number: number, partition: string): boolean =>
      number === ZFS_RESERVED.number && tree.bytesOf(partition, 'size') === ZFS_RESERVED.bytes;
    const other = partitions.find(([number, partition]) => !ownBlocks.has(partition) && !isReserved(number, partition));
    if (other) {
      const stranger = tree.devicePathOf(other[1]);
      return { lun, objection: `a reservation would cover all of ${lun.name}, and ${stranger} is not this pool's` };
    }
    const file =
      tree.isMultipath(disk) && reservationKeyFile(tree.attribute(disk, 'dm/uuid')?.slice('mpath-'.length) ?? '');
    if (!file) return { lun };
    const choice = 'Keep fence_mpath or whatever needs that key and set reservation=off, or remove the key there';
    return {
      lun,
      objection: `multipathd has a reservation_key for it in ${file}, and registers paths by itself. ${choice}`,
    };
  }

  private lunOf(disk: string): Lun | undefined {
    const key = diskKey({ path: '', block: disk });
    const mapUuid = tree.isMultipath(disk) ? tree.attribute(disk, 'dm/uuid') : undefined;
    if (!mapUuid && !commandSetOf(disk)) return undefined;
    // A map that has lost all its paths has no world-wide name either.
    const lun = this.luns.get(mapUuid ?? key) ?? this.luns.get(key) ?? new KernelLun(this.helper);
    lun.use(disk);
    this.luns.set(mapUuid ?? key, lun);
    if (key !== disk) this.luns.set(key, lun);
    return lun;
  }
}

class KernelLun implements Lun {
  name = '';
  /** The multipath map, or the single disks, through which the pool reaches it. */
  private readonly disks = new Map<string, string>();
  /** Paths that multipathd is about to add. */
  private readonly expected = new Set<string>();
  private readonly open = new Map<string, KernelPath>();

  constructor(private readonly helper: Helper) {}

  use(disk: string): void {
    this.disks.set(disk, incarnation(disk));
    this.name = tree.devicePathOf(disk);
  }

  expect(block: string): boolean {
    const isMultipath = [...this.disks.keys()].some(tree.isMultipath);
    if (isMultipath) this.expected.add(block);
    return isMultipath;
  }

  assertNoOtherWriter(): void {
    const parts = [...this.disks.keys()].flatMap((disk) => [disk, ...tree.partitionsOf(disk).values()]);
    const gate = parts.flatMap(tree.holdersOf).find((it) => tree.isGate(it) && helperPidOf(it) !== this.helper.pid);
    if (gate) throw new Error(`the earlier gate ${tree.devicePathOf(gate)} of this node may still have writes for it`);
  }

  paths(): KernelPath[] {
    // Another disk may have got the name of one that has gone.
    for (const [disk, id] of this.disks) if (id !== incarnation(disk)) this.disks.delete(disk);
    const inUse = [...this.disks.keys()].flatMap((disk) => (tree.isMultipath(disk) ? tree.slavesOf(disk) : disk));
    const blocks = new Set([...inUse, ...this.expected]);
    const present = new Map(
      [...blocks].flatMap((block) => (tree.attribute(block, 'dev') ? [[incarnation(block), block]] : [])),
    );
    for (const block of this.expected)
      if (inUse.includes(block) || !tree.attribute(block, 'dev')) this.expected.delete(block);
    for (const [id, path] of this.open) {
      if (present.has(id)) continue;
      path.close();
      this.open.delete(id);
    }
    for (const [id, block] of present) if (!this.open.has(id)) this.open.set(id, new KernelPath(this.helper, block));
    return [...this.open.values()];
  }
}

/** The kernel gives a name again, but never a sequence number. */
function incarnation(block: string): string {
  return `${block} ${tree.attribute(block, 'diskseq')}`;
}

/** Undefined for an image file. */
function blockAt(path: string): string | undefined {
  const key = unlessGone(() => deviceKey(path));
  return key === undefined || key.startsWith('/') ? undefined : tree.blockNumbered(key);
}

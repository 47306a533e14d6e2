// What a member's data holds, as far as that decides which resource agent can use it.
import type { Region } from '../disks/region.ts';
import { readSignature } from '../disks/signature.ts';
import { readVolumeGroup, type VolumeGroup } from '../format/foreign/lvm.ts';
import { hasWholeDisks, readZfsLabels } from './zfs-trace.ts';

const FILE_SYSTEMS = ['ext2', 'ext3', 'ext4', 'xfs', 'btrfs', 'gfs2'];
/** To blkid, a Lustre target is an ext4. Mounted as one, it would be damaged. */
const LUSTRE_LABEL = /^(MGS|.{1,8}[-:=+](MDT|OST)[0-9a-f]{4})$/;

export type Content =
  | { readonly kind: 'zfs'; readonly pool: string; readonly hasWholeDisks: boolean }
  | { readonly kind: 'lvm'; readonly group: VolumeGroup }
  | { readonly kind: 'file-system'; readonly type: string; readonly uuid?: string }
  /** A ZFS spare or cache device, or a physical volume that names no group. Another member tells what it is part of. */
  | { readonly kind: 'part' }
  | { readonly kind: 'other'; readonly type: string }
  | { readonly kind: 'empty' };

export async function readContent(region: Region): Promise<Content> {
  const signature = await readSignature(region);
  // blkid passes over a vdev that has only a few uberblocks so far.
  if (!signature || signature.type === 'zfs_member') {
    const { config } = await readZfsLabels(region);
    if (!config || config.state === 'destroyed') return { kind: 'empty' };
    const { pool, top } = config;
    return pool && top ? { kind: 'zfs', pool, hasWholeDisks: hasWholeDisks(top) } : { kind: 'part' };
  }
  const { type, label = '', sharedUuid: uuid } = signature;
  if (type === 'LVM2_member') {
    const group = await readVolumeGroup(region);
    return group ? { kind: 'lvm', group } : { kind: 'part' };
  }
  if (!FILE_SYSTEMS.includes(type)) return { kind: 'other', type };
  return { kind: 'file-system', type: type.startsWith('ext') && LUSTRE_LABEL.test(label) ? 'lustre' : type, uuid };
}

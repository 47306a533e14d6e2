// What a ZFS label's configuration says: the pool, its last host, and the top-level vdev that this disk is in.
import { FormatError } from '../sector.ts';
import { arrayIn, decodeNvList, listIn, numberIn, type NvList, textIn } from './nvlist.ts';

const STATES = ['active', 'exported', 'destroyed', 'spare', 'cache'] as const;
const INCOMPLETE = ['resilver_txg', 'rebuild_txg', 'com.datto:resilver_defer', 'degraded'];
/** Far more than any pool has, and small enough to count up to. */
const MAX_COUNT = 65_536;

export interface Vdev {
  /** `disk`, `file`, `mirror`, `raidz`, `draid`, `replacing`, `spare` or `dspare`. */
  readonly type: string;
  /** Its position in its parent. */
  readonly id: number;
  /** In decimal, as zpool shows it. */
  readonly guid: string;
  readonly path?: string;
  /** ZFS has partitioned the disk itself. */
  readonly isWholeDisk?: boolean;
  readonly parity: number;
  readonly ashift?: number;
  /** `log`, `special` or `dedup`. OpenZFS records only the first of these in labels. */
  readonly bias?: string;
  /** Why ZFS does without it. */
  readonly absence?: 'offline' | 'faulted' | 'removed' | 'not_present';
  /** Whether it is still being filled after an attach, waits for a resilver, or has given too many errors. */
  readonly isIncomplete: boolean;
  /** The number of its dirty time log. See zfs-dtl.ts. */
  readonly dtlObject?: number;
  readonly children: readonly Vdev[];
}

export interface ZfsConfig {
  readonly state: (typeof STATES)[number];
  /** Of this disk. */
  readonly guid: string;
  readonly txg: bigint;
  // A cache device and a spare name no pool.
  readonly pool?: string;
  readonly poolGuid?: string;
  readonly hostname?: string;
  readonly hostid?: number;
  readonly top?: Vdev;
  /** How many top-level positions the pool has, and which of them are empty. */
  readonly topCount: number;
  readonly holes: readonly number[];
  /** Whether `zpool remove` has left top-level vdevs that have no disks. */
  readonly hasRemovals: boolean;
}

/** Throws a FormatError. */
export function decodeZfsConfig(packed: Buffer): ZfsConfig {
  const list = decodeNvList(packed);
  const state = STATES[Number(required(list, 'state'))];
  if (!state) throw new FormatError('a ZFS label has an unknown pool state');
  const tree = listIn(list, 'vdev_tree');
  const hostid = numberIn(list, 'hostid');
  return {
    state,
    guid: String(required(list, 'guid')),
    txg: numberIn(list, 'txg') ?? 0n,
    pool: textIn(list, 'name'),
    poolGuid: numberIn(list, 'pool_guid')?.toString(),
    hostname: textIn(list, 'hostname') || undefined,
    hostid: hostid ? Number(BigInt.asUintN(32, hostid)) : undefined,
    top: tree && decodeVdev(tree),
    topCount: countIn(list, 'vdev_children') ?? 0,
    holes: arrayIn(list, 'hole_array').flatMap((id) => (typeof id === 'bigint' ? Number(id) : [])),
    hasRemovals: listIn(list, 'features_for_read')?.has('com.delphix:device_removal') ?? false,
  };
}

export function leavesOf(vdev: Vdev): Vdev[] {
  return vdev.children.length === 0 ? [vdev] : vdev.children.flatMap(leavesOf);
}

function decodeVdev(list: NvList): Vdev {
  const dtlObject = numberIn(list, 'DTL');
  return {
    type: textIn(list, 'type') ?? 'unknown',
    id: countIn(list, 'id') ?? 0,
    guid: String(required(list, 'guid')),
    path: textIn(list, 'path'),
    isWholeDisk: numberIn(list, 'whole_disk') ? true : undefined,
    // The first raidz had one parity disk, and no field for it.
    parity: countIn(list, 'nparity') ?? Number(textIn(list, 'type') === 'raidz'),
    ashift: countIn(list, 'ashift'),
    bias: numberIn(list, 'is_log') ? 'log' : textIn(list, 'alloc_bias'),
    absence: (['offline', 'faulted', 'removed', 'not_present'] as const).find((name) => numberIn(list, name)),
    isIncomplete: INCOMPLETE.some((name) => list.get(name)),
    dtlObject: dtlObject ? Number(dtlObject) : undefined,
    children: arrayIn(list, 'children').flatMap((child) => (child instanceof Map ? decodeVdev(child) : [])),
  };
}

function required(list: NvList, name: string): bigint {
  const value = numberIn(list, name);
  if (value === undefined) throw new FormatError(`a ZFS label lacks the field ${name}`);
  return value;
}

function countIn(list: NvList, name: string): number | undefined {
  const value = numberIn(list, name);
  if (value === undefined) return undefined;
  if (value > MAX_COUNT) throw new FormatError(`a ZFS label has ${value} for ${name}, more than ${MAX_COUNT}`);
  return Number(value);
}

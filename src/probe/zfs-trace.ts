// The four labels of a ZFS vdev, taken together.
import { decodeZfsConfig, type Vdev, type ZfsConfig } from '../format/foreign/zfs-config.ts';
import * as label from '../format/foreign/zfs-label.ts';
import { FormatError, sha256 } from '../format/sector.ts';
import type { Region } from '../disks/region.ts';
import { type Trace, UNWATCHED } from './trace.ts';

// OpenZFS's defaults: zfs_txg_timeout, zfs_multihost_interval and zfs_multihost_import_intervals.
const TXG_MS = 5000;
const INTERVAL_MS = 1000;
const IMPORT_INTERVALS = 20;

export interface ZfsLabels {
  /** The newest. Absent if no copy is whole. */
  readonly config?: ZfsConfig;
  readonly uberblocks: readonly label.Uberblock[];
  readonly fingerprints: Trace['fingerprints'];
  readonly damage?: string;
}

export async function readZfsLabels(region: Region): Promise<ZfsLabels> {
  const offsets = label.zfsLabelOffsets(region.readableBytes);
  const results = await region.readEach(offsets.map((offset) => ({ offset, length: label.ZFS_LABEL_BYTES })));
  const copies: { config: ZfsConfig; uberblocks: label.Uberblock[] }[] = [];
  let damage = 'no ZFS label has a valid checksum';
  for (const [at, bytes] of results.entries()) {
    if (bytes instanceof Error) continue;
    const offset = offsets[at] ?? 0;
    const packed = label.packedZfsConfig(bytes, offset);
    try {
      if (packed) copies.push({ config: decodeZfsConfig(packed), uberblocks: label.decodeRing(bytes, offset) });
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      damage = error.message;
    }
  }
  // The end of a device may still have the labels of an earlier life.
  const current = copies.filter(({ config }) => config.guid === copies[0]?.config.guid);
  const active = (config: ZfsConfig): number => Number(config.state === 'active');
  const [config] = current.map((copy) => copy.config).sort((a, b) => Number(b.txg - a.txg) || active(b) - active(a));
  return {
    config,
    uberblocks: current.flatMap((copy) => copy.uberblocks),
    fingerprints: results.map((bytes) => (bytes instanceof Error ? undefined : sha256(bytes).toString('base64'))),
    damage: config ? undefined : damage,
  };
}

export function zfsTrace({ config, uberblocks, fingerprints, damage }: ZfsLabels): Trace {
  const newest = label.newestUberblock(uberblocks);
  const base = { format: 'zfs', fingerprints, damage } as const;
  if (!config) return { ...base, title: 'a damaged ZFS label', use: 'taken', ...timing(undefined) };
  const { state, pool, poolGuid, hostname, hostid } = config;
  if (state === 'cache' || state === 'spare') {
    return { ...base, title: `a ZFS ${state} device`, use: 'unmarked', ...UNWATCHED };
  }
  const named = {
    ...base,
    title: `the ${state === 'destroyed' ? 'destroyed ' : ''}ZFS pool ${pool ?? 'without a name'}`,
    pool,
    poolGuid,
    hasWholeDisks: config.top && hasWholeDisks(config.top),
    owner: hostname ? { node: hostname, hostid, lastWriteWallMs: newest?.wallTimeMs } : undefined,
  };
  if (state !== 'active') return { ...named, use: 'released', ...UNWATCHED };
  return { ...named, use: newest?.multihost ? 'beating' : 'taken', ...timing(newest?.multihost) };
}

export function hasWholeDisks({ isWholeDisk, children }: Vdev): boolean {
  return isWholeDisk ?? children.some(hasWholeDisks);
}

/** With multihost, the wait is the one that `zpool import` makes. Without, it is two txgs of a busy pool. */
function timing(multihost: label.Multihost | undefined): Pick<Trace, 'beatMs' | 'waitMs'> {
  if (!multihost) return { beatMs: TXG_MS, waitMs: 2 * TXG_MS + 1000 };
  const { intervalMs = INTERVAL_MS, failIntervals, delayMs } = multihost;
  const waitMs = failIntervals ? 2 * failIntervals * intervalMs : IMPORT_INTERVALS * (intervalMs + delayMs);
  return { beatMs: intervalMs, waitMs: Math.max(1000, waitMs) };
}

// Whether ZFS has given a disk all that it missed while it was away.
//
// The labels alone cannot tell. ZFS writes its uberblocks to a disk from the moment that it is back, and sets
// resilver_txg only on one that was attached. So they are followed to the disk's dirty time log, which ZFS empties when a
// resilver or a scrub has repaired everything. That log has only the writes that ZFS knows to have failed.
import type { Region } from '../disks/region.ts';
import type { ZfsPoolReader } from '../format/foreign/zfs-block.ts';
import { leavesOf, type Vdev } from '../format/foreign/zfs-config.ts';
import { isDtlEmpty } from '../format/foreign/zfs-dtl.ts';
import { newestUberblock } from '../format/foreign/zfs-label.ts';
import { readZfsLabels, type ZfsLabels } from './zfs-trace.ts';

/** So many transaction groups are under way at once. A write that has failed in any of them is logged when it ends. */
const TXGS_IN_FLIGHT = 3;

interface ZfsDisk extends ZfsLabels {
  readonly region: Region;
}

/** The newest transaction of the pool. `others` gives the data of its other members. Undefined if `leg` is not ZFS's. */
export async function newestTxg(leg: Region, others: () => Promise<Region[]>): Promise<bigint | undefined> {
  const own = await readDisk(leg);
  return own.config?.poolGuid ? txgOf(await withPoolOf(own, await others())) : undefined;
}

/** `sinceTxg` is what `newestTxg` gave when the disk was back. Rejects, or says no, if there is any doubt. */
export async function hasCaughtUp(leg: Region, others: () => Promise<Region[]>, sinceTxg: bigint): Promise<boolean> {
  const own = await readDisk(leg);
  const newTxgs = new Set(own.uberblocks.flatMap(({ txg }) => (txg > sinceTxg ? txg : [])));
  if (newTxgs.size < TXGS_IN_FLIGHT || !workingLeaf(own)) return false;

  const disks = await withPoolOf(own, await others());
  const newest = newestUberblock(disks.flatMap(({ uberblocks }) => uberblocks));
  // ZFS writes a configuration before the uberblock that goes with it, so this one is no older than `newest`.
  const again = await readDisk(leg);
  const leaf = workingLeaf(again);
  const siblings = disks.filter(({ config }) => config?.top?.id === again.config?.top?.id);
  const isCurrent = ({ config }: ZfsDisk): boolean => (config?.txg ?? 0n) <= (again.config?.txg ?? 0n);
  if (!leaf || leaf.guid !== own.config?.guid || !newest || (again.config?.txg ?? 0n) > newest.txg) return false;
  if (txgOf([again]) < txgOf(siblings) || !siblings.every(isCurrent)) return false;
  // Below a lone vdev, the copies are md's or the array's, and ZFS knows nothing of them.
  if (!again.config?.top || leavesOf(again.config.top).length < 2) return false;
  // ZFS makes the log when it first has a write to note. Only a sibling shows that this label has not missed that.
  if (leaf.dtlObject === undefined) return siblings.length > 1;
  return isDtlEmpty(readerOf(disks), newest.root, leaf.dtlObject);
}

async function readDisk(region: Region): Promise<ZfsDisk> {
  return { region, ...(await readZfsLabels(region)) };
}

/** A disk that cannot be read is left out. */
async function withPoolOf(own: ZfsDisk, others: readonly Region[]): Promise<ZfsDisk[]> {
  const results = await Promise.allSettled(others.map(readDisk));
  const disks = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  return [own, ...disks.filter(({ config }) => config?.poolGuid === own.config?.poolGuid)];
}

function txgOf(disks: readonly ZfsDisk[]): bigint {
  return newestUberblock(disks.flatMap(({ uberblocks }) => uberblocks))?.txg ?? 0n;
}

/** The disk's entry in its own label, unless that shows any trouble. */
function workingLeaf({ config }: ZfsDisk): Vdev | undefined {
  if (!config?.top || (config.state !== 'active' && config.state !== 'exported')) return undefined;
  const leaf = leavesOf(config.top).find(({ guid }) => guid === config.guid);
  return leaf && !leaf.absence && !leaf.isIncomplete ? leaf : undefined;
}

function readerOf(disks: readonly ZfsDisk[]): ZfsPoolReader {
  const configs = disks.flatMap(({ config }) => config ?? []).sort((a, b) => Number(a.txg - b.txg));
  const regions = new Map(disks.map(({ config, region }) => [config?.guid, region]));
  return {
    tops: new Map(configs.flatMap(({ top }) => (top ? [[top.id, top]] : []))),
    read: async ({ guid }, { offset, length }) =>
      regions
        .get(guid)
        ?.read(offset, length)
        .catch(() => undefined),
  };
}

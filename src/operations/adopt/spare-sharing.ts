// Which other pool has a say in a ZFS spare. Only one pool can have a spare behind its gate.
import { poolsAmong } from '../../disks/discover.ts';
import type { Scanned } from '../../disks/scan.ts';
import { type PoolConfig, samePool } from '../../protocol/config.ts';
import { whyUnusable } from '../../protocol/import-pool.ts';
import { isSpare } from '../../protocol/lifecycle/edits.ts';

export interface Sharing {
  /** The other pool has claimed it, and does not only list it. */
  readonly isTaken: boolean;
  readonly note: string;
}

/** `spare` is the device with its labels. A listed spare names no pool, so only those among `devices` can be known. */
export function sharingOf(
  pool: string,
  { path, label }: Scanned,
  devices: readonly Scanned[],
  existing: PoolConfig | undefined,
): Sharing | undefined {
  if (!label) return undefined;
  const isOther = (config: PoolConfig): boolean => !whyUnusable(config) && !(existing && samePool(config, existing));
  const owner = label.config && isOther(label.config) ? label.config : undefined;
  if (owner && isSpare(owner, label.deviceGuid)) {
    const advice = `Take it out of ${pool} with zpool remove, and give ${pool} a spare of its own.`;
    return { isTaken: true, note: `The spare ${path} belongs to the pool ${owner.name}. ${advice}` };
  }
  const other = poolsAmong(devices).find((config) => isOther(config) && isSpare(config, label.deviceGuid));
  if (!other) return undefined;
  const advice = `Take it out of ${other.name} with zpool remove and mmpctl remove, and adopt ${pool} again.`;
  return {
    isTaken: false,
    note: `The spare ${path} gets no gate, because the pool ${other.name} lists it too. ${advice}`,
  };
}

// What an ownership asks of the parts that are built on it: reservations, and the other owners of a shared pool.
import type { PoolConfig } from './config.ts';
import type { Disk, Guid } from './ports.ts';

/** What the protocol asks of a pool's reservations. No call waits long for a LUN that hangs, or rejects because of one. */
export interface Enforcement {
  /** Registers this node's key where these disks need it, and then runs `claim`. */
  whileClaiming<T>(disks: ReadonlyMap<Guid, Disk>, claim: () => Promise<T>): Promise<T>;
  /** Reserves the LUNs of members that have come, and releases those of members that have gone. */
  settle(): Promise<void>;
  /** Removes the keys of earlier owners, where that has not been done yet: under one held device, or all. */
  evict(guid?: Guid): Promise<void>;
  /** For an export: whether the data is closed, with no write under way. */
  drain(): Promise<boolean>;
  /** For an export: removes this node's key, and with it the reservations. */
  releaseAll(): Promise<void>;
  /**
   * For a node that has lost: removes the keys that it has registered in vain. The others stay, as after a crash. They
   * keep earlier owners out, and let the next one abort what this node still has on its way.
   */
  standDown(): Promise<void>;
}

/** The owners in the places of a shared pool, as the one that writes its labels needs them. */
export interface Peers {
  /** Rejects unless all agree to these members. Returns `next` with whatever has been recorded meanwhile. */
  consult(next: PoolConfig): Promise<PoolConfig>;
  /** Resolves once each has applied the present configuration, or has lost its place. */
  acknowledge(): Promise<void>;
}

const nothing = (): Promise<void> => Promise.resolve();
export const UNENFORCED: Enforcement = {
  whileClaiming: (_disks, claim) => claim(),
  settle: nothing,
  evict: nothing,
  drain: () => Promise.resolve(true),
  releaseAll: nothing,
  standDown: nothing,
};

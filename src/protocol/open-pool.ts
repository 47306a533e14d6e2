// The ways to get a pool: for its data, as the only owner or as one of several, or just to change it.
import { sleepUntil } from '../base/concurrency.ts';
import { messageOf } from '../base/errors.ts';
import type { PoolConfig } from './config.ts';
import { nextBeat } from './heartbeat.ts';
import { claimPool, finishImport, type Imported, type ImportOptions, orRelease } from './import-pool.ts';
import type { Disk, Guid, World } from './ports.ts';
import { release } from './release.ts';
import { isSharedKey } from './reservation/keys.ts';
import { beAlone, isAlone, OwnersError, tidyUp, unpause } from './sharing/lock.ts';
import { type JoinOptions, takePlace } from './sharing/take-place.ts';
import { leaveEvidence } from './unclean.ts';

export interface OpenOptions extends JoinOptions {
  /** Needs every other owner of a shared pool gone, and keeps them out. */
  readonly exclusive?: boolean;
}

/** `found` is the configuration by which `disks` were picked. What counts is the newest that they hold. */
export async function importPool(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  options: OpenOptions = {},
): Promise<Imported> {
  const { clock } = world;
  const { exclusive, ownerUntilMs = -Infinity } = options;
  for (;;) {
    try {
      return await attemptImport(world, disks, found, options);
    } catch (error) {
      if (!exclusive || !(error instanceof OwnersError) || clock.nowMs() >= ownerUntilMs) throw error;
    }
    // The owners are waited for without the lock, which they need in order to evict a node.
    await sleepUntil(clock, Math.min(clock.nowMs() + 2 * found.intervalMs, ownerUntilMs));
  }
}

async function attemptImport(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  options: OpenOptions,
): Promise<Imported> {
  const { role = {}, exclusive } = options;
  for (let config = found; ;) {
    if (!exclusive && (config.sharing?.owners ?? 1) > 1) {
      const joined = await takePlace(world, disks, config, options);
      if ('ownership' in joined) return joined;
      config = joined;
    }
    // The owners of a shared pool may need the lock meanwhile, and wait for it only if it is brief.
    const claimed = await claimPool(world, disks, config, {
      ...options,
      role: config.sharing ? { isBrief: true } : role,
    });
    const { ownership } = claimed;
    await orRelease(ownership, async () => {
      await tidyUp(claimed, exclusive ? 'be alone' : 'share');
      if (exclusive) await beAlone(claimed, { ...options, credit: undefined, ownerUntilMs: undefined });
      if (!isAlone(ownership) || ownership.blockFactory.role === role) return;
      ownership.blockFactory.role = role;
      await nextBeat(ownership);
      await leaveEvidence(ownership);
    });
    if (isAlone(ownership)) {
      await finishImport(claimed);
      return claimed;
    }
    await release(ownership);
    config = ownership.config;
  }
}

/** For a command that uses no data. The owners of a shared pool go on meanwhile. It ends with `unlockPool`. */
export async function lockPool(
  world: World,
  disks: Map<Guid, Disk>,
  found: PoolConfig,
  options: ImportOptions = {},
): Promise<Imported> {
  const role = options.role ?? (found.sharing ? { isBrief: true } : { isGuarded: true });
  const claimed = await claimPool(world, disks, found, { ...options, role });
  await orRelease(claimed.ownership, () => tidyUp(claimed, 'share'));
  if (isAlone(claimed.ownership)) await finishImport(claimed);
  return claimed;
}

export async function unlockPool(locked: Imported): Promise<void> {
  const { sharing, destroyed } = locked.ownership.config;
  const { key } = locked.reservations;
  // A node that joined under the reservation of a single owner's key would lose it at that key's release.
  const mayReserveAlone = key !== undefined && !isSharedKey(key);
  // Otherwise the next importer does it.
  if (sharing?.isPaused && sharing.owners > 1 && !destroyed && !mayReserveAlone) await unpause(locked).catch(messageOf);
  await release(locked.ownership);
}

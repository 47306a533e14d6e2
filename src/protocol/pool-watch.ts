// Watching the members of one pool, and what an importer has to find among them.
import type { Aim } from './activity-check.ts';
import { claimedGuids, longestIntervalMs, membersOf, type PoolConfig, samePool } from './config.ts';
import type { Disk, Guid, Label, World } from './ports.ts';
import { quorumOf } from './quorum.ts';
import { Watch, type WatchRules } from './watch.ts';

/** A watch in which only this pool's own devices count. */
export function watchPool(
  world: Pick<World, 'clock'>,
  disks: ReadonlyMap<Guid, Disk>,
  found: PoolConfig,
  rules: Omit<WatchRules, 'objection'> = {},
): Watch {
  const objection = (guid: Guid, label: Label | undefined): string | undefined => {
    if (!label) return 'no valid label';
    const ours = label.config && (samePool(label.config, found) || samePool(label.config, watch.config ?? found));
    return ours && label.deviceGuid === guid ? undefined : 'it is no longer this member of this pool';
  };
  const watch: Watch = new Watch(world.clock, disks, { ...rules, objection });
  return watch;
}

/** The aim of an importer, by the newest configuration that the watch has seen. */
export function aimAtPool(watch: Watch, found: PoolConfig): () => Aim {
  let last = { config: found, aim: aimOf(found) };
  return () => {
    const config = watch.config ?? found;
    if (config !== last.config) last = { config, aim: aimOf(config) };
    return last.aim;
  };
}

export function aimOf(config: PoolConfig): Aim {
  const active = claimedGuids(config);
  const members = membersOf([...(config.former?.groups ?? []), ...config.groups]);
  const wanted = new Map(members.filter(({ guid }) => active.has(guid)).map(({ guid, path }) => [guid, path]));
  return { quorum: quorumOf(config), wanted, fallbackIntervalMs: longestIntervalMs(config) };
}

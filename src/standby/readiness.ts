// What a watch's latest read means for this node: who has the pool, and whether it could be imported here.
import { messageOf } from '../base/errors.ts';
import type { Owner, Readiness, SharedReadiness } from '../control/controller-state.ts';
import { type Aim, mayBeOwned, whyMissing } from '../protocol/activity-check.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { refuseEvicted } from '../protocol/hosts.ts';
import { whyUnusable } from '../protocol/import-pool.ts';
import type { Guid, MmpBlock } from '../protocol/ports.ts';
import { latestOn, requiredWaitMs } from '../protocol/slots.ts';
import type { Watch } from '../protocol/watch.ts';

export function readinessOf(watch: Watch, aim: Aim, nowMs: number): Readiness {
  const visible = new Map([...watch.current].filter(([guid]) => aim.wanted.has(guid)));
  const readable = readableDevices(watch, aim);
  const shortfall = aim.quorum.shortfall(readable);
  const reason = shortfall ? `${shortfall}. ${whyMissing(watch, aim)}` : watch.config && whyUnusable(watch.config);
  const block = latestOn([...visible.values()]);
  const basics = {
    importable: reason === undefined,
    reason,
    owner: block && ownerOf(block),
    devicesSeen: readable.size,
    devicesWanted: aim.wanted.size,
  };

  const busy = [...visible.values()].filter(mayBeOwned);
  if (busy.length === 0 && (shortfall || visible.size === 0)) return { ...basics, activity: 'unknown' };
  if (busy.length === 0) return { ...basics, activity: 'clean', waitLeftMs: 0 };
  const waitMs = Math.max(...busy.map(({ slots }) => requiredWaitMs(slots, aim.fallbackIntervalMs)));
  const quietMs = Math.max(0, Math.round(nowMs - Math.max(...busy.map(({ sinceMs }) => sinceMs))));
  const waitLeftMs = Math.max(0, waitMs - quietMs);
  const { lastBeat } = watch;
  if (lastBeat && nowMs - lastBeat.seenAtMs < waitMs / 2) return { ...basics, activity: 'active', quietMs, waitLeftMs };
  // The owner may be beating on the devices that cannot be seen.
  if (shortfall) return { ...basics, activity: 'unknown' };
  return { ...basics, activity: waitLeftMs > 0 ? 'quiet' : 'idle', quietMs, waitLeftMs };
}

/** No quiet time is counted for a place. So an import takes a free one at once, and waits in full for any other. */
export function sharedWaitMs(watch: Watch, aim: Aim, { free }: SharedReadiness): number {
  const slots = [...watch.current.values()].flatMap((device) => device.slots);
  return free > 0 ? 0 : requiredWaitMs(slots, aim.fallbackIntervalMs);
}

export function whyEvicted(config: PoolConfig | undefined, node: string): string | undefined {
  try {
    if (config) refuseEvicted(config, node);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** A read that sees a beat leaves slow devices behind. An import would wait for them, so they count once they answer. */
export function readableDevices(watch: Watch, aim: Aim): Set<Guid> {
  return new Set([...aim.wanted.keys()].filter((guid) => watch.disks.has(guid) && !watch.problems.has(guid)));
}

export function ownerOf({ node, cluster, openId, seq, intervalMs }: MmpBlock): Owner {
  return { node, cluster, openId, seq, intervalMs };
}

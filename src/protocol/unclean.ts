// The record of owners that stopped without an export. The layer above has to recover after them, and an eviction has to
// know whether one may still write. A claim destroys the evidence, so its blocks say that they cover such an owner
// until the labels do.
import type { Quiet } from './activity-check.ts';
import type { PoolConfig, UncleanOwner } from './config.ts';
import { nextBeat } from './heartbeat.ts';
import { LOSABLE_BLOCKS } from './held-device.ts';
import type { Ownership } from './ownership.ts';
import { reconfigure } from './reconfigure.ts';
import { blocksOf, latestBlock } from './slots.ts';

/** The owner that a claim of these devices would cover. */
export function uncleanOwnerIn({ devices }: Pick<Quiet, 'devices'>, place?: number): UncleanOwner | undefined {
  const blocks = [...devices.values()].flatMap(({ slots }) => blocksOf(slots).filter(({ ousts }) => !ousts));
  const block = latestBlock(blocks);
  const isLater = (epoch: number): boolean => !block || block.kind === 'claim' || epoch > block.epoch;
  const isDamaged = [...devices.values()].some(({ slots }) => slots.some(({ kind }) => kind !== 'valid'));
  const hasRacer = blocks.some(({ kind, isBrief, epoch }) => kind === 'claim' && !isBrief && isLater(epoch));
  const mayHideFirstBeat = place !== undefined && isDamaged && hasRacer;
  const isCovered = mayHideFirstBeat || (block?.covers ?? blocks.some(({ covers, epoch }) => covers && isLater(epoch)));
  // Racers for a free place leave claims, and none of them has opened a gate.
  const hadNoData = block?.isBrief ?? (block?.kind === 'claim' && place !== undefined);
  if (!isCovered && (block?.kind === 'clean' || hadNoData)) return undefined;
  const known = hadNoData || block?.kind === 'clean' ? undefined : block;
  return {
    node: known?.node ?? 'unknown',
    cluster: known?.cluster ?? '',
    lastBeatWallMs: known?.wallTimeMs ?? 0,
    place,
    isGuarded: (known?.isGuarded && !isCovered) || undefined,
  };
}

/**
 * In a shared pool, only beats show that a node has had the data. So it follows its first with enough others, each in
 * another slot, before its gate opens: damage, or the late claim of a node that lost the race, may replace some.
 */
export async function leaveEvidence(ownership: Ownership): Promise<void> {
  ownership.blockFactory.spreadsBeats = true;
  for (let count = 0; count < LOSABLE_BLOCKS; count++) await nextBeat(ownership);
}

export function withUncleanOwner(config: PoolConfig, owner: UncleanOwner): PoolConfig {
  const { sharing, lastUnclean } = config;
  const isGuarded = (owner.isGuarded && (!lastUnclean || lastUnclean.isGuarded)) || undefined;
  const recorded = { ...config, lastUnclean: { ...owner, isGuarded } };
  if (!sharing || owner.place === undefined) return recorded;
  const others = sharing.unclean?.filter(({ place }) => place !== owner.place) ?? [];
  return { ...recorded, sharing: { ...sharing, unclean: [...others, owner] } };
}

export function withoutUncleanOwners(config: PoolConfig): PoolConfig {
  return { ...config, lastUnclean: undefined, sharing: config.sharing && { ...config.sharing, unclean: undefined } };
}

/** This record is not worth a failed import. After a failure, each beat tries again. Never rejects. */
export async function recordUncleanOwner(ownership: Ownership, owner: UncleanOwner | undefined): Promise<void> {
  if (!owner || !ownership.blockFactory.covers) return;
  try {
    await reconfigure(ownership, (config) => withUncleanOwner(config, owner));
    ownership.blockFactory.covers = undefined;
  } catch {
    const stop = ownership.listen(({ kind }) => {
      if (kind !== 'beat') return;
      stop();
      void recordUncleanOwner(ownership, owner);
    });
  }
}

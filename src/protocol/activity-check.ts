// Watches disks until nobody can still hold a lease on them, or until somebody is seen to.
import { sleepUntil } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import type { Guid, MmpBlock, World } from './ports.ts';
import { admits, type Quorum } from './quorum.ts';
import { isClean, latestOn, requiredWaitMs } from './slots.ts';
import { backoffMs, pollMs } from './timing.ts';
import type { QuietRecord, Observation, Watch } from './watch.ts';
import { InUseError, NoQuorumError, seconds, someOf } from './words.ts';

/** What is to be taken. It follows the labels, which may change during the check. */
export interface Aim {
  readonly quorum: Quorum;
  /** The devices to claim, each with a name for when it is missing. */
  readonly wanted: ReadonlyMap<Guid, string>;
  /** For a device whose blocks do not tell. */
  readonly fallbackIntervalMs: number;
}

export type Progress =
  | { readonly phase: 'waiting'; readonly owner?: string; readonly leftMs: number; readonly totalMs: number }
  | { readonly phase: 'owner-alive'; readonly owner: string }
  | { readonly phase: 'claiming' };

export interface Patience {
  /** A live owner is refused from this time on. By default, at once. */
  readonly ownerUntilMs?: number;
  /** The check fails as soon as it is clear that it cannot end by then. */
  readonly deadlineMs?: number;
  /** A live owner for which this holds is waited for, and not refused. */
  readonly awaits?: (beat: MmpBlock) => boolean;
  /** Fails as `busy` rather than wait for anybody. */
  readonly onlyIfClean?: boolean;
  readonly credit?: QuietRecord;
  readonly signal?: { readonly aborted: boolean };
  readonly onProgress?: (progress: Progress) => void;
}

export interface Quiet {
  /** The devices that may be claimed, as last read. */
  readonly devices: ReadonlyMap<Guid, Observation>;
  readonly creditedMs: number;
}

/** Gives up on disks that never come to rest, after this many waits. */
const MAX_WAITS = 20;

/** An import that is bound to fail may always take this long to learn why, and else half of its time limit. */
const SHORT_LOOK_MS = 5500;

export async function checkActivity(
  world: World,
  watch: Watch,
  aimNow: () => Aim,
  patience: Patience,
  collisions = 0,
): Promise<Quiet> {
  const { clock } = world;
  const { ownerUntilMs = -Infinity, deadlineMs = Infinity } = patience;
  const startMs = clock.nowMs();
  const pauseMs = pollMs(watch.disks.size);
  let creditedMs = 0;
  let jitterMs: number | undefined;
  let beatBefore = watch.lastBeat;
  let readyAtMs = -Infinity;
  let awaitedUntilMs = Math.max(startMs, ownerUntilMs);

  for (let first = true; ; first = false) {
    const pollAtMs = clock.nowMs();
    await watch.poll((answered) => admits(aimNow().quorum, answered));
    if (patience.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    const nowMs = clock.nowMs();
    const aim = aimNow();
    const { lastBeat } = watch;
    if (lastBeat && lastBeat !== beatBefore && nowMs >= ownerUntilMs) {
      if (!patience.awaits?.(lastBeat.block)) throw inUse(lastBeat, nowMs);
      awaitedUntilMs = nowMs;
    }
    beatBefore = lastBeat;

    const visible = new Map<Guid, Observation>();
    for (const [guid, observation] of watch.current) if (aim.wanted.has(guid)) visible.set(guid, observation);
    const shortfall = aim.quorum.shortfall(new Set(visible.keys()));
    if (shortfall !== undefined) {
      // A device that drops out during the wait has until its end to come back.
      if (nowMs >= readyAtMs) throw new NoQuorumError(shortfall, whyMissing(watch, aim));
      await sleepUntil(clock, pollAtMs + pauseMs);
      continue;
    }

    const busy = [...visible.values()].filter(mayBeOwned);
    if (busy.length === 0) return { devices: visible, creditedMs };
    if (patience.onlyIfClean) throw new MmpError('busy', 'another node has been quicker.');
    if (first && patience.credit && watch.credit(patience.credit)) {
      creditedMs = Math.max(0, nowMs - Math.max(...busy.map((observation) => observation.sinceMs)));
    }
    // Rivals that saw the same claims would otherwise end their waits together, and collide again.
    if (watch.contested || collisions > 0) jitterMs ??= world.random.below(backoffMs(collisions));
    const waitMs = Math.max(...busy.map(({ slots }) => requiredWaitMs(slots, aim.fallbackIntervalMs)));
    const totalMs = waitMs + (jitterMs ?? 0);

    const quiet = quietSet(visible, aim.quorum, totalMs);
    if (quiet.devices) return { devices: quiet.devices, creditedMs };
    readyAtMs = quiet.readyAtMs;

    const owner = latestOn(busy);
    // Before blaming the time limit, stay long enough to see one beat: a live owner is the better explanation.
    const lookMs = (owner?.intervalMs ?? 0) + pauseMs;
    const isWorthLooking = lookMs <= Math.max(SHORT_LOOK_MS, (deadlineMs - startMs) / 2);
    const lookUntilMs = Math.max(isWorthLooking ? startMs + lookMs : startMs, ownerUntilMs);
    if (readyAtMs > deadlineMs && nowMs >= Math.min(lookUntilMs, deadlineMs - pauseMs)) {
      throw lastBeat && nowMs - lastBeat.seenAtMs < waitMs / 2
        ? inUse(lastBeat, nowMs)
        : tooShort(owner, waitMs, readyAtMs - deadlineMs);
    }
    if (nowMs > awaitedUntilMs + MAX_WAITS * (totalMs + pauseMs)) {
      throw new MmpError('failed', 'the labels keep changing, yet no owner shows. Look for what else writes to them.');
    }
    patience.onProgress?.(
      lastBeat && nowMs - lastBeat.seenAtMs < waitMs / 2
        ? { phase: 'owner-alive', owner: lastBeat.block.node }
        : { phase: 'waiting', owner: owner?.node, leftMs: Math.max(0, readyAtMs - nowMs), totalMs },
    );
    // A poll that begins before the end of the wait proves nothing, so none is to be under way then.
    const tookMs = Math.min(nowMs - pollAtMs, pauseMs);
    await sleepUntil(clock, pollAtMs + pauseMs + tookMs > readyAtMs ? readyAtMs : pollAtMs + pauseMs);
  }
}

/** Only clean marks show that a pool's device is free. A disk that never had a label or a block has had no owner. */
export function mayBeOwned({ slots, label }: Observation): boolean {
  return !isClean(slots) && (label !== undefined || slots.some((slot) => slot.kind !== 'invalid'));
}

export function whyMissing(watch: Watch, aim: Aim): string {
  const problems = [...aim.wanted]
    .filter(([guid]) => !watch.current.has(guid))
    .map(([guid, name]) => {
      const disk = watch.disks.get(guid);
      return disk
        ? `${disk.path}: ${watch.problems.get(guid) ?? 'no answer'}`
        : `Not found: the device that was ${name}`;
    });
  return `${someOf(problems)} Restore the paths, or name more devices.`;
}

/** The devices must have been quiet during one and the same stretch of time, or an owner could have taken turns. */
function quietSet(
  visible: ReadonlyMap<Guid, Observation>,
  quorum: Quorum,
  waitMs: number,
): { devices?: Map<Guid, Observation>; readyAtMs: number } {
  let readyAtMs = Infinity;
  const settled = new Set(visible.keys());
  // Each round does without the devices that changed last.
  while (admits(quorum, settled)) {
    let startMs = -Infinity;
    for (const [guid, { sinceMs }] of visible) if (settled.has(guid)) startMs = Math.max(startMs, sinceMs);
    readyAtMs = startMs + waitMs;
    const quiet = new Set<Guid>();
    for (const [guid, { sinceMs, readAtMs }] of visible) {
      if (settled.has(guid) && readAtMs >= readyAtMs) quiet.add(guid);
      if (sinceMs === startMs) settled.delete(guid);
    }
    if (admits(quorum, quiet)) return { devices: new Map([...visible].filter(([guid]) => quiet.has(guid))), readyAtMs };
  }
  return { readyAtMs };
}

function inUse(beat: NonNullable<Watch['lastBeat']>, nowMs: number): InUseError {
  return new InUseError(beat.block, nowMs - beat.afterMs);
}

function tooShort(owner: MmpBlock | undefined, waitMs: number, missingMs: number): MmpError {
  const more = Math.ceil(missingMs / 1000) + 1;
  return new MmpError(
    'timeout',
    `the time-out is too short for the ${seconds(waitMs)} wait that is needed because ` +
      `${owner?.node ?? 'the last owner'} did not export. So raise it by ${more} s or more.`,
  );
}

// Taking disks that are not members yet: for a new pool, or to add to one.
import { MmpError } from '../base/errors.ts';
import { acquire, type Acquired, type Target } from './acquire.ts';
import type { Aim, Patience } from './activity-check.ts';
import type { BlockFactory } from './block-factory.ts';
import { compareVersions, findMember, longestIntervalMs, samePool } from './config.ts';
import { confirmLeased } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import type { Ownership } from './ownership.ts';
import { type Disk, type Guid, type Label, LABELS_PER_DEVICE, type World } from './ports.ts';
import { quorumOfAll } from './quorum.ts';
import { latestOn } from './slots.ts';
import { DEFAULT_INTERVAL_MS, leaseMs } from './timing.ts';
import { type Observation, Watch, type WatchRules } from './watch.ts';
import { InUseError, who } from './words.ts';

const FRONT_COPIES = [0, 1];
const END_COPIES = [2, 3];

/** Throws to refuse a disk that is free, for what it holds. It is the last thing asked before the first write. */
export type Admission = (guid: Guid, disk: Disk, observation: Observation) => void;

/** Checks and claims all of `disks`, each under the GUID that it is to have. A live owner is always refused. */
export function acquireDisks(
  world: World,
  disks: ReadonlyMap<Guid, Disk>,
  terms: Pick<Target, 'around'> & {
    readonly admit: Admission;
    readonly blockFactory: () => BlockFactory;
    readonly abandoned?: () => boolean;
    /** For a member of a shared pool, on which others go on beating. */
    readonly scope?: WatchRules['scope'];
  },
  patience: Patience,
): Promise<Acquired> {
  const watch = new Watch(world.clock, disks, { scope: terms.scope });
  const target: Target = {
    watch,
    aim: aimAtAll(watch),
    around: terms.around,
    admit({ devices }) {
      if (watch.relabelled && typeof terms.scope !== 'number') {
        // Not even force may undo what a rival has only just finished.
        const rival = latestOn(devices.values());
        throw new MmpError('busy', `${rival ? who(rival) : 'another node'} has just taken the same disk.`);
      }
      for (const [guid, disk] of disks) {
        const observation = devices.get(guid);
        if (observation) terms.admit(guid, disk, observation);
      }
      return terms.blockFactory();
    },
  };
  return acquire(world, target, patience, terms.abandoned).catch((error: unknown) => {
    throw error instanceof InUseError ? withDiskNamed(error, watch) : error;
  });
}

function withDiskNamed(error: InUseError, { lastBeat, disks }: Watch): InUseError {
  const path = lastBeat && disks.get(lastBeat.guid)?.path;
  return path ? new InUseError(error.owner, error.agoMs, { path, pool: lastBeat.pool }) : error;
}

/** The aim of an activity check in which every watched disk must be free. */
export function aimAtAll(watch: Watch): () => Aim {
  const wanted = new Map([...watch.disks].map(([guid, disk]) => [guid, disk.path]));
  const quorum = quorumOfAll(new Set(wanted.keys()));
  return () => ({
    quorum,
    wanted,
    fallbackIntervalMs: watch.config ? longestIntervalMs(watch.config) : DEFAULT_INTERVAL_MS,
  });
}

/** Checks and claims disks for a pool that is held. They get its heartbeats from here on, but no label and no vote. */
export async function holdDisks(
  ownership: Ownership,
  disks: ReadonlyMap<Guid, Disk>,
  admit: Admission,
  patience: Patience = {},
): Promise<HeldDevice[]> {
  const abandoned = (): boolean => !ownership.leased || signal.aborted;
  const signal = {
    get aborted() {
      return ownership.ended || (patience.signal?.aborted ?? false);
    },
  };
  const blockFactory = (): BlockFactory => {
    ownership.writeDeadlineMs();
    return ownership.blockFactory;
  };
  const around: Target['around'] = (claimed, claim) => ownership.enforcement.whileClaiming(claimed, claim);
  const { config, place } = ownership;
  const isShared = (guid: Guid): boolean =>
    !!config.sharing && (findMember(config, guid)?.standing ?? 'offline') !== 'offline';
  const scope = place ?? ([...disks.keys()].every(isShared) ? 'labels' : undefined);
  const terms = { admit, blockFactory, abandoned, around, scope } as const;
  const { devices } = await acquireDisks(ownership.world, disks, terms, { ...patience, signal });
  ownership.writeDeadlineMs();
  if (signal.aborted) throw new MmpError('cancelled', 'cancelled');
  // The interval may have been shortened during the claim.
  const latestMs = ownership.world.clock.nowMs() + leaseMs(ownership.intervalMs);
  return [...devices].map(([guid, claimed]) =>
    ownership.hold(guid, { ...claimed, untilMs: Math.min(claimed.untilMs, latestMs) }),
  );
}

/** Gives a freshly held disk its first label, with nothing left of what was there. */
export async function initialise(ownership: Ownership, device: HeldDevice, config: Label['config']): Promise<void> {
  const { disk, guid } = device;
  await device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    // All old copies go first, or after a crash one of them might outrank the new ones.
    for (let copy = 0; copy < LABELS_PER_DEVICE; copy++) {
      await disk.eraseLabel(copy, false, ownership.labelDeadlineMs(device));
    }
  });
  await relabelAt(ownership, device, disk.fullSpanBytes, { deviceGuid: guid, config });
}

/** Writes a device's labels for a span, and moves the end labels there if need be. The front slots beat on meanwhile. */
export function relabelAt(
  ownership: Ownership,
  device: HeldDevice,
  spanBytes: number,
  { deviceGuid, config: asked }: Omit<Label, 'spanBytes'>,
): Promise<void> {
  const { disk } = device;
  const deadlineMs = (): number => ownership.labelDeadlineMs(device);
  return device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    // A change may have been acknowledged since the caller looked, with this device as one of its witnesses.
    const outdated = asked && samePool(asked, ownership.config) && compareVersions(asked, ownership.config) < 0;
    const config = outdated ? ownership.config : asked;
    device.labelled = undefined;
    if (spanBytes !== disk.spanBytes || device.frontOnly) {
      // It stays set if the move fails half-way.
      device.frontOnly = true;
      await device.turns.take(() => disk.setSpan(spanBytes, deadlineMs()));
      for (const copy of END_COPIES) await disk.eraseLabel(copy, true, deadlineMs());
    }
    // The front labels say where the end ones are, so they come last.
    for (const copy of [...END_COPIES, ...FRONT_COPIES]) {
      await disk.writeLabel(copy, { deviceGuid, spanBytes, config }, deadlineMs());
    }
    deadlineMs();
    device.frontOnly = false;
    device.labelled = config;
  });
}

// Activity check, then claim, again and again until this node or a rival has won.
import { MmpError } from '../base/errors.ts';
import { type Aim, checkActivity, type Patience, type Quiet } from './activity-check.ts';
import type { BlockFactory } from './block-factory.ts';
import { claim, type Claimable, type Claimed, type ClaimResult, disksOf } from './claim.ts';
import type { Lease } from './lease.ts';
import { type Disk, type Guid, SLOTS_PER_DEVICE, type World } from './ports.ts';
import { admits } from './quorum.ts';
import { blocksOf } from './slots.ts';
import { IO_TIMEOUT_MS, leaseMs } from './timing.ts';
import type { Watch } from './watch.ts';
import { NoQuorumError, seconds, slowDiskAdvice, someOf } from './words.ts';

export interface Target {
  readonly watch: Watch;
  aim(): Aim;
  /** The last word before anything is written: throws to refuse, or says who claims. Undefined asks for another look. */
  admit(quiet: Quiet): BlockFactory | undefined;
  /** Runs the claim of these disks, with whatever it needs before and after. */
  readonly around?: (disks: ReadonlyMap<Guid, Disk>, claim: () => Promise<ClaimResult>) => Promise<ClaimResult>;
}

export interface Acquired {
  readonly blockFactory: BlockFactory;
  readonly lease: Lease;
  readonly devices: ReadonlyMap<Guid, Claimed>;
  /** What the claim overwrote. */
  readonly before: Quiet;
}

const MAX_LAPSES = 3;
const MAX_COLLISIONS = 16;

export async function acquire(
  world: World,
  target: Target,
  patience: Patience,
  abandoned?: () => boolean,
): Promise<Acquired> {
  let lapses = 0;
  let stall: MmpError | undefined;
  for (let collisions = 0; collisions < MAX_COLLISIONS;) {
    let before: Quiet;
    try {
      before = await checkActivity(world, target.watch, () => target.aim(), patience, collisions);
    } catch (error) {
      // A disk that is still busy with the claim that stalled is not missing.
      throw stall && error instanceof NoQuorumError ? stall : error;
    }
    stall = undefined;
    const { quorum } = target.aim();
    const blockFactory = target.admit(before);
    if (!blockFactory) continue;
    const devices = new Map<Guid, Claimable>();
    for (const [guid, disk] of target.watch.disks) {
      const slots = before.devices.get(guid)?.slots;
      if (slots) devices.set(guid, { disk, slots: slots.slice(0, SLOTS_PER_DEVICE) });
    }

    patience.onProgress?.({ phase: 'claiming' });
    const run = (): Promise<ClaimResult> =>
      claim(blockFactory, devices, { quorum, enough: (won) => admits(quorum, won), abandoned });
    const result = await (target.around?.(disksOf(devices), run) ?? run());
    switch (result.kind) {
      case 'won':
        if (await havePlacesChanged(target.watch, before)) {
          throw new MmpError('busy', 'an owner of the shared pool on that disk has just returned.');
        }
        return { blockFactory, lease: result.lease, devices: result.devices, before };
      case 'collided':
        collisions++;
        break;
      case 'damaged':
        if (++lapses < MAX_LAPSES) break;
        throw new MmpError('failed', `cannot write the claim. ${someOf(result.problems)}`);
      case 'failed':
        if (result.problems.length === 0) throw new MmpError('cancelled', 'cancelled');
        throw new MmpError('failed', `cannot write the claim. ${someOf(result.problems)}`);
      case 'lapsed':
        stall = stalled(blockFactory.intervalMs, result.problems);
        if (++lapses < MAX_LAPSES) break;
        throw stall;
    }
  }
  throw new MmpError('busy', 'other nodes keep claiming the same disks. Stop them, and try again.');
}

/** A claim leaves the places of a shared pool as they are. From its end on, their owners keep off: see own-slots.ts. */
export async function havePlacesChanged({ disks, clock }: Watch, { devices }: Quiet): Promise<boolean> {
  const shared = [...devices].filter(([, { slots }]) => slots.length > SLOTS_PER_DEVICE);
  const changes = shared.map(async ([guid, { slots }]) => {
    const places = await disks.get(guid)?.readPlaces(clock.nowMs() + IO_TIMEOUT_MS);
    return !places?.every(({ fingerprint }, at) => fingerprint === slots[SLOTS_PER_DEVICE + at]?.fingerprint);
  });
  return (await Promise.all(changes)).includes(true);
}

function stalled(intervalMs: number, problems: readonly string[]): MmpError {
  const cause = `the claim stalled for longer than the ${seconds(leaseMs(intervalMs))} lease`;
  return new MmpError('failed', `${someOf([cause, ...problems])} ${slowDiskAdvice(intervalMs)}`);
}

/** Higher than that of every earlier owner, because each of them claimed a device that has been read here. */
export function nextEpoch(watch: Watch): number {
  let epoch = watch.config?.epoch ?? 0;
  for (const { slots } of watch.current.values()) {
    for (const block of blocksOf(slots)) epoch = Math.max(epoch, block.epoch);
  }
  return epoch + 1;
}

// Taking disks that are not members yet: for a new pool, or to add to one.
import { MmpError } from '../errors.ts';
import { acquire, type Acquired, type Target } from './acquire.ts';
import type { Aim, Patience } from './activity-check.ts';
import { confirmOurs } from './heartbeat.ts';
import type { HeldDevice } from './held-device.ts';
import { type Disk, type Guid, type Label, LABELS_PER_DEVICE, SLOTS_PER_DEVICE, type World } from './ports.ts';
import { quorumOfAll } from './quorum.ts';
import type { Signer } from './signer.ts';
import { blocksOf, latestBlock } from './slots.ts';
import type { Tenure } from './tenure.ts';
import { DEFAULT_INTERVAL_MS } from './timing.ts';
import { type Sighting, Watch } from './watch.ts';
import { who } from './words.ts';

/** Throws to refuse a disk that is free, for what it holds. It is the last thing asked before the first write. */
export type Admission = (guid: Guid, disk: Disk, sighting: Sighting) => void;

/** Checks and claims all of `disks`, each under the GUID that it is to have. A live owner is always refused. */
export function acquireDisks(
  world: World,
  disks: ReadonlyMap<Guid, Disk>,
  terms: { readonly admit: Admission; readonly signer: () => Signer; readonly abandoned?: () => boolean },
  patience: Patience,
): Promise<Acquired> {
  const watch = new Watch(world.clock, disks);
  const target: Target = {
    watch,
    aim: aimAtAll(watch),
    admit({ devices }) {
      if (watch.relabelled) {
        // Not even force may undo what a rival has only just finished.
        const rival = latestBlock([...devices.values()].flatMap(({ slots }) => blocksOf(slots)));
        throw new MmpError('busy', `${rival ? who(rival) : 'another node'} has just taken the same disk.`);
      }
      for (const [guid, disk] of disks) {
        const sighting = devices.get(guid);
        if (sighting) terms.admit(guid, disk, sighting);
      }
      return terms.signer();
    },
  };
  return acquire(world, target, patience, terms.abandoned);
}

/** The aim of an activity check in which every watched disk must be free. */
export function aimAtAll(watch: Watch): () => Aim {
  const wanted = new Map([...watch.disks].map(([guid, disk]) => [guid, disk.path]));
  const quorum = quorumOfAll(new Set(wanted.keys()));
  return () => ({ quorum, wanted, fallbackIntervalMs: watch.config?.intervalMs ?? DEFAULT_INTERVAL_MS });
}

/** Checks and claims disks for a pool that is held. They get its heartbeats from here on, but no label and no vote. */
export async function holdDisks(
  tenure: Tenure,
  disks: ReadonlyMap<Guid, Disk>,
  admit: Admission,
  patience: Patience = {},
): Promise<HeldDevice[]> {
  const abandoned = (): boolean => !tenure.leased;
  const signal = {
    get aborted() {
      return tenure.ended || (patience.signal?.aborted ?? false);
    },
  };
  const signer = (): Signer => {
    tenure.writeDeadlineMs();
    return tenure.signer;
  };
  const { devices } = await acquireDisks(tenure.world, disks, { admit, signer, abandoned }, { ...patience, signal });
  tenure.writeDeadlineMs();
  return [...devices].map(([guid, device]) => tenure.hold(guid, device));
}

/** Gives a freshly held disk its first label, with nothing left of what was there. */
export async function initialise(tenure: Tenure, device: HeldDevice, config: Label['config']): Promise<void> {
  const { disk, guid } = device;
  await device.labelTurns.take(async () => {
    await confirmOurs(tenure, device);
    // All old copies go first, or after a crash one of them might outrank the new ones.
    for (let copy = 0; copy < LABELS_PER_DEVICE; copy++) await disk.eraseLabel(copy, false, tenure.writeDeadlineMs());
  });
  await relabelAt(tenure, device, disk.fullSpanBytes, { deviceGuid: guid, config });
}

/** Writes a device's labels for a span, and moves the end labels there if need be. The front slots beat on meanwhile. */
export async function relabelAt(
  tenure: Tenure,
  device: HeldDevice,
  spanBytes: number,
  label: Omit<Label, 'spanBytes'>,
): Promise<void> {
  const { disk, guid } = device;
  const front = LABELS_PER_DEVICE / 2;
  const write = async (from: number, to: number): Promise<void> => {
    for (let copy = from; copy < to; copy++) {
      await disk.writeLabel(copy, { ...label, spanBytes }, tenure.writeDeadlineMs());
    }
  };
  await device.labelTurns.take(async () => {
    await confirmOurs(tenure, device);
    device.labelled = undefined;
    if (spanBytes !== disk.spanBytes) {
      // Until both front labels name the new span, others may look at either end. Both ends then hold this
      // node's blocks and neither gets a beat, which is why this stays set if the move fails half-way.
      device.frontOnly = true;
      await device.turns.take(() => disk.setSpan(spanBytes, tenure.writeDeadlineMs()));
      for (let copy = front; copy < LABELS_PER_DEVICE; copy++) {
        await disk.eraseLabel(copy, true, tenure.writeDeadlineMs());
      }
      for (let slot = SLOTS_PER_DEVICE / 2; slot < SLOTS_PER_DEVICE; slot++) {
        await disk.writeSlot(slot, tenure.signer.sign('claim', guid), tenure.writeDeadlineMs());
      }
    }
    await write(front, LABELS_PER_DEVICE);
    await write(0, front);
    device.frontOnly = false;
    device.labelled = label.config;
  });
}

// The beat: read every slot of every held device, then write one slot of each.
//
// The lease is renewed as soon as a set is written that every importer must see, so a hung device delays nothing.
// The other devices are written all the same: a command that is given one disk must see from it that the pool lives.
import { messageOf } from '../errors.ts';
import { gather } from './concurrency.ts';
import { newestLabel, samePool } from './config.ts';
import type { HeldDevice, Verdict } from './held-device.ts';
import { Lease, type Renewal } from './lease.ts';
import type { Guid, Slot } from './ports.ts';
import { renews } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { IO_TIMEOUT_MS, leaseMs, maxDelayMs, overdueMs, STRAGGLER_MS } from './timing.ts';
import { NoLeaseError, seconds } from './words.ts';

/** Beats for as long as the tenure is online, and again after each resume. */
export function startHeartbeat(tenure: Tenure): void {
  const { clock } = tenure.world;
  let shortestMs = tenure.intervalMs;

  function tick(): void {
    tenure.cancelBeat?.();
    if (!tenure.lease.valid) tenure.suspend();
    if (tenure.state.kind !== 'online') return;
    const nowMs = clock.nowMs();
    const lateMs = Math.max(0, nowMs - tenure.beatDueMs);
    // A longer interval is used only as far as a lease of that length has been won.
    shortestMs = Math.min(shortestMs, tenure.intervalMs);
    const affordableMs = Math.max(shortestMs, (tenure.lease.untilMs - nowMs) / 2);
    tenure.beatDueMs = nowMs + Math.min(tenure.intervalMs, affordableMs);
    tenure.beatLateMs = lateMs;
    tenure.cancelBeat = clock.at(tenure.beatDueMs, tick);
    beat(tenure, lateMs);
  }

  tenure.listen((event) => {
    // A lease that ends before the next beat is due has just been shortened, or won back.
    const hurried = event.kind === 'lease' && tenure.beatDueMs > clock.nowMs() + tenure.intervalMs;
    if (event.kind === 'resumed' || hurried) {
      tenure.beatDueMs = clock.nowMs();
      tick();
    }
  });
  tick();
}

/**
 * Changes the interval. Importers go by what the disks say, so a shorter one is published only after the lease has
 * been cut to match, and `enforce` has put that cut into effect.
 */
export function changeInterval(
  tenure: Tenure,
  intervalMs: number,
  enforce: (untilMs: number) => Promise<void>,
): Promise<void> {
  const { clock } = tenure.world;
  // A resume in the middle would win a lease of the old length, after the cut.
  return tenure.resumes.take(async () => {
    const untilMs = Math.min(tenure.writeDeadlineMs(), clock.nowMs() + leaseMs(intervalMs));
    tenure.intervalMs = intervalMs;
    if (intervalMs < tenure.signer.intervalMs) {
      for (const device of tenure.held.values()) device.joiningUntilMs &&= Math.min(device.joiningUntilMs, untilMs);
      tenure.adoptLease(new Lease(clock, untilMs));
      tenure.emit({ kind: 'lease', untilMs });
      await enforce(tenure.lease.untilMs);
    }
    tenure.signer.intervalMs = intervalMs;
    tenure.signer.delayMs = Math.min(tenure.signer.delayMs, maxDelayMs(intervalMs));
  });
}

/** Reads a device, and acts on any sign of another node. */
export async function examine(
  tenure: Tenure,
  device: HeldDevice,
): Promise<{ slots: readonly Slot[]; verdict: Verdict }> {
  const { clock } = tenure.world;
  const { stats } = device;
  const startMs = clock.nowMs();
  stats.reads++;
  let slots: readonly Slot[];
  try {
    slots = await device.disk.readSlots(startMs + Math.min(leaseMs(tenure.intervalMs), 6 * IO_TIMEOUT_MS));
  } catch (error) {
    stats.readErrors++;
    throw error;
  }
  stats.readLatencyMs = clock.nowMs() - startMs;
  if (slots.some((slot) => slot.kind === 'unreadable')) stats.readErrors++;
  const verdict = device.judge(slots, tenure.leased);
  tenure.heed(device, verdict);
  return { slots, verdict };
}

/** Reads every held device. Returns those that are intact, and what is wrong with the others. */
export async function examineAll(tenure: Tenure): Promise<{ intact: Map<Guid, readonly Slot[]>; problems: string[] }> {
  const intact = new Map<Guid, readonly Slot[]>();
  const problems: string[] = [];
  const reads = [...tenure.held.values()].map(async (device) => {
    try {
      const { slots, verdict } = await examine(tenure, device);
      if (verdict.kind === 'intact') intact.set(device.guid, slots);
      else problems.push(`${device.disk.path}: this node's heartbeats are no longer on it`);
    } catch (error) {
      problems.push(`${device.disk.path}: ${messageOf(error)}`);
    }
  });
  await gather(tenure.world.clock, reads, {
    enough: () => renews(tenure.quorum, intact.keys()),
    graceMs: STRAGGLER_MS,
    decided: () => tenure.ended,
  });
  return { intact: new Map(intact), problems };
}

/** Makes sure that a device is still this member and still this node's, just before it is written. */
export async function confirmOurs(tenure: Tenure, device: HeldDevice): Promise<readonly Slot[]> {
  const { slots, verdict } = await examine(tenure, device);
  if (tenure.held.get(device.guid) !== device) throw new Error('it is no longer held');
  if (verdict.kind === 'intact') return slots;
  if (verdict.kind !== 'unproven') throw new Error('another node has written to it');
  // Damage is no fault. Under a valid lease nobody else owns the pool, so the label is proof enough.
  const label = newestLabel(await device.disk.readLabels(tenure.writeDeadlineMs()));
  if (label?.deviceGuid !== device.guid || !label.config || !samePool(label.config, tenure.config)) {
    throw new Error('its labels are gone or have been replaced');
  }
  if (tenure.leased) device.anchor(slots);
  return slots;
}

function beat(tenure: Tenure, lateMs: number): void {
  const { clock } = tenure.world;
  const { signer } = tenure;
  const startMs = clock.nowMs();
  const seq = ++signer.seq;
  const renewal = tenure.lease.beginRenewal(tenure.quorum, () => {
    const durationMs = clock.nowMs() - startMs;
    const delayMs = Math.min(durationMs + lateMs, maxDelayMs(signer.intervalMs));
    signer.delayMs = Math.max(delayMs, (signer.delayMs + delayMs) / 2);
    tenure.emit({ kind: 'beat', seq, durationMs, lateMs });
  });
  const punctual = lateMs < tenure.intervalMs / 2;
  for (const device of tenure.held.values()) {
    const waitedMs = startMs - (device.beatingSinceMs ?? startMs);
    if (!device.turns.busy) void device.turns.take(() => takeBeat(tenure, device, startMs, renewal));
    else if (punctual && waitedMs >= overdueMs(tenure.intervalMs)) {
      tenure.note(device, `no answer for ${seconds(waitedMs)}`);
    }
  }
}

/** One device's part in a beat. Never rejects. */
async function takeBeat(tenure: Tenure, device: HeldDevice, startMs: number, renewal: Renewal): Promise<void> {
  const { lease } = tenure;
  const { streak } = device;
  const mayWrite = (): boolean => tenure.leased && tenure.lease === lease && tenure.held.get(device.guid) === device;
  device.beatingSinceMs = startMs;
  try {
    const slots = await confirmOurs(tenure, device);
    if (!mayWrite()) return;
    // An importer cannot count a device with an unreadable slot, so it must not pass for healthy here.
    const unreadable = slots.find((slot) => slot.kind === 'unreadable');
    const index = device.beatSlot(slots);
    if (index === undefined) throw new Error(unreadable?.error);

    const untilMs = startMs + leaseMs(Math.min(tenure.intervalMs, device.backedIntervalMs(slots)));
    await writeBeat(tenure, device, index);
    if (tenure.world.clock.nowMs() < (device.joiningUntilMs ?? -Infinity)) device.joiningUntilMs = untilMs;
    // A beat that was overdue has been counted as failed.
    if (device.streak >= streak) tenure.note(device, unreadable?.error);
    renewal(device.guid, untilMs);

    const spoilt = device.slotToMend(slots);
    // A slot that stays spoilt costs no lease, and its errors are counted.
    if (spoilt !== undefined && mayWrite()) await writeBeat(tenure, device, spoilt).catch(() => undefined);
  } catch (error) {
    if (!(error instanceof NoLeaseError)) tenure.note(device, messageOf(error));
  } finally {
    device.beatingSinceMs = undefined;
  }
}

async function writeBeat(tenure: Tenure, { guid, disk, stats }: HeldDevice, index: number): Promise<void> {
  const { clock } = tenure.world;
  const startMs = clock.nowMs();
  stats.writes++;
  try {
    await disk.writeSlot(index, tenure.signer.sign('beat', guid), tenure.lease.untilMs);
  } catch (error) {
    stats.writeErrors++;
    throw error;
  }
  stats.writeLatencyMs = clock.nowMs() - startMs;
}

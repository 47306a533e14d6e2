// The beat: read every slot of every held device, then write one slot of each.
//
// The lease is renewed as soon as a set is written that every importer must see, so a hung device delays nothing.
// The other devices are written all the same: a command that is given one disk must see from it that the pool lives.
import { messageOf } from '../errors.ts';
import { gather } from './concurrency.ts';
import { newestLabel } from './config.ts';
import type { HeldDevice, Verdict } from './held-device.ts';
import { Lease, type Renewal } from './lease.ts';
import { type Guid, type Slot, SLOTS_PER_DEVICE } from './ports.ts';
import { renews } from './quorum.ts';
import type { Tenure } from './tenure.ts';
import { IO_TIMEOUT_MS, leaseMs, maxDelayMs, STRAGGLER_MS } from './timing.ts';

/** Beats for as long as the tenure is online, and again after each resume. */
export function startHeartbeat(tenure: Tenure): void {
  const { clock } = tenure.world;
  let cancel: (() => void) | undefined;
  let cadenceMs = tenure.intervalMs;

  function tick(): void {
    cancel?.();
    if (!tenure.lease.valid) tenure.suspend();
    if (tenure.state.kind !== 'online') return;
    const nowMs = clock.nowMs();
    const lateMs = Math.max(0, nowMs - tenure.beatDueMs);
    // A longer interval is used only once a lease of that length has been won.
    const affordable = tenure.lease.untilMs - nowMs >= 2 * tenure.intervalMs;
    cadenceMs = affordable ? tenure.intervalMs : Math.min(cadenceMs, tenure.intervalMs);
    tenure.beatDueMs = nowMs + cadenceMs;
    cancel = clock.at(tenure.beatDueMs, tick);
    beat(tenure, lateMs);
  }

  tenure.listen((event) => {
    if (event.kind === 'faulted' || event.kind === 'suspended') cancel?.();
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
export async function changeInterval(
  tenure: Tenure,
  intervalMs: number,
  enforce: (untilMs: number) => Promise<void>,
): Promise<void> {
  const { clock } = tenure.world;
  const untilMs = Math.min(tenure.writeDeadlineMs(), clock.nowMs() + leaseMs(intervalMs));
  tenure.intervalMs = intervalMs;
  if (intervalMs < tenure.signer.intervalMs) {
    tenure.adoptLease(new Lease(clock, untilMs));
    tenure.emit({ kind: 'lease', untilMs });
    await enforce(tenure.lease.untilMs);
  }
  tenure.signer.intervalMs = intervalMs;
  tenure.signer.delayMs = Math.min(tenure.signer.delayMs, maxDelayMs(intervalMs));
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
  if (label?.deviceGuid !== device.guid || label.config?.guid !== tenure.config.guid) {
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
  for (const device of tenure.held.values()) {
    if (device.turns.busy) continue;
    void device.turns.take(async () => {
      try {
        if (await beatOn(tenure, device, startMs, renewal)) tenure.note(device, undefined);
      } catch (error) {
        tenure.note(device, messageOf(error));
      }
    });
  }
}

async function beatOn(tenure: Tenure, device: HeldDevice, startMs: number, renewal: Renewal): Promise<boolean> {
  const { clock } = tenure.world;
  const { signer } = tenure;
  const slots = await confirmOurs(tenure, device);
  if (!tenure.leased) return false;
  const index = pickSlot(tenure, device, slots);
  const block = signer.sign('beat', device.guid);
  const writeAtMs = clock.nowMs();
  device.stats.writes++;
  try {
    await device.disk.writeSlot(index, block, tenure.lease.untilMs);
  } catch (error) {
    device.stats.writeErrors++;
    throw error;
  }
  device.stats.writeLatencyMs = clock.nowMs() - writeAtMs;
  // A longer interval counts once a second block has it, so that one damaged block cannot shorten an importer's wait.
  const others = slots.map((slot, at) =>
    at !== index && signer.signed(slot, device.guid) ? slot.block.intervalMs : 0,
  );
  const backedMs = Math.max(...others) || block.intervalMs;
  renewal(device.guid, startMs + leaseMs(Math.min(tenure.intervalMs, block.intervalMs, backedMs)));
  return true;
}

/** A random slot, but first those that hold a stray claim or damage. */
function pickSlot(tenure: Tenure, device: HeldDevice, slots: readonly Slot[]): number {
  const usable = [...slots.entries()].slice(0, device.frontOnly ? SLOTS_PER_DEVICE / 2 : SLOTS_PER_DEVICE);
  // A bad sector often heals when it is written. If it does not, the beats after a failure go elsewhere.
  const mending = device.streak > 0 && tenure.signer.seq % 2 === 0;
  const writable = usable.filter(([, slot]) => mending || slot.kind !== 'unreadable');
  const spoilt = writable.filter(([, slot]) => !tenure.signer.signed(slot, device.guid));
  const choices = spoilt.length > 0 && device.healthy ? spoilt : writable;
  return choices[tenure.world.random.below(choices.length || 1)]?.[0] ?? 0;
}

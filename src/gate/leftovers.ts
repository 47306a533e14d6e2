// What a dead holder left. This is on the path of the agent's stop: with nothing left, it starts no program.
import { messageOf } from '../base/errors.ts';
import { markDraining } from '../control/gate-mappings.ts';
import { cancelPanic, type DataDevice, forgetGate, readGate } from '../control/gate-record.ts';
import { findHolders } from '../control/holder-processes.ts';
import { isStillThere, isUnmistakable, type PinnedDevice } from '../linux/pinned-device.ts';
import { type ProcessId, signalIfRunning } from '../linux/processes.ts';
import { findGate, type LeftDevice } from './left-gate.ts';
import { Links } from './links.ts';
import { detachLoops } from './loops.ts';
import { removeStacked } from './stacked.ts';
import { awaitRemoval, startStandIn } from './stand-in.ts';

export type Warn = (message: string) => void;

/**
 * Removes the gate that a dead holder left, in bounded time and without a write. The caller has the pool's lock.
 * Returns false if there is a gate that may be a live holder's.
 */
export async function removeLeftovers(pool: string, warn: Warn): Promise<boolean> {
  const { record, devices } = findGate(pool);
  // A holder whose folder was deleted has lost its lock with it, and its gate is no leftover.
  const isSpokenFor = devices.some(({ isRecorded }) => !isRecorded) && findHolders(pool).length > 0;
  const left = devices.filter(({ isRecorded }) => isRecorded || !isSpokenFor);
  if (record || left.length > 0) await dismantle(pool, left, record?.helper, warn);
  if (readGate(pool)) await forgetGate(pool);
  return !isSpokenFor;
}

async function dismantle(
  pool: string,
  devices: readonly LeftDevice[],
  recorded: ProcessId | undefined,
  warn: Warn,
): Promise<void> {
  const dismissAll = (): void => [recorded, ...devices.map(({ helper }) => helper)].forEach(dismiss);
  // The end of the old helper runs its stop hook.
  cancelPanic(pool);
  new Links(pool).release();
  if (devices.length === 0) return dismissAll();
  const gate = await startStandIn({ pool, panicScope: 'nothing', graceMs: 0, patienceMs: 0 }, devices, undefined);
  try {
    await gate.close('gone');
    // Killing a helper in the middle of a suspend would let the held I/O go.
    if (await awaitRemoval(gate, devices)) dismissAll();
    else markDraining(devices, gate.channel.pid);
  } finally {
    await gate.channel.stop();
  }
  // They are cut off or unused by now, so one that stays behind does no harm, and is no reason to fence the node.
  const tell = (error: unknown): void => warn(`a device of the old gate stays behind: ${messageOf(error)}`);
  await Promise.all([removeStacked(devices).catch(tell), detachLoops(devices.flatMap(ownLoops)).catch(tell)]);
}

/** Without a sequence number, a loop device is known only by what lies below it, all the way down. */
function ownLoops({ loops }: DataDevice): PinnedDevice[] {
  return loops.filter((loop, at) => isUnmistakable(loop) || loops.slice(at).every(isStillThere));
}

/** A frozen helper would close the gate when it wakes, and by then the data may have a new owner here. */
function dismiss(helper: ProcessId | undefined): void {
  if (helper) signalIfRunning(helper, 'SIGKILL');
}

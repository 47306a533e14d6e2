// What a dead holder left. This is on the path of the agent's stop: with nothing left, it costs one failed read.
import { bootId } from '../boot-id.ts';
import { codeOf } from '../errors.ts';
import { isRunning } from '../holder/record.ts';
import { isStillThere, isUnmistakable, type PinnedDevice } from './block.ts';
import { Links } from './links.ts';
import { detachLoops } from './loops.ts';
import { type DataDevice, forgetGate, type GateRecord, readDevices, readGate } from './record.ts';
import { awaitRemoval, startStandIn } from './stand-in.ts';

/** Removes the gate that a dead holder left, in bounded time and without a write. The caller has the pool's lock. */
export async function removeLeftovers(pool: string): Promise<void> {
  const record = readGate(pool);
  if (!record) return;
  // After a restart, the same numbers stand for other devices.
  if (record.bootId === bootId()) await dismantle(pool, record);
  await forgetGate(pool);
}

async function dismantle(pool: string, record: GateRecord): Promise<void> {
  const links = new Links(pool);
  // If another node on this machine has taken over, what is mounted on a device that both can see is that node's.
  const devices = readDevices(pool).filter(({ target }) => target?.kind !== 'direct' || !links.superseded);
  links.release();
  if (devices.length === 0) return dismiss(record);
  const gate = await startStandIn({ pool, panicScope: 'nothing', graceMs: 0, patienceMs: 0 }, devices, undefined);
  try {
    await gate.close('gone');
    // Killing a helper in the middle of a suspend would let the held I/O go.
    if (await awaitRemoval(gate, devices)) dismiss(record);
  } finally {
    await gate.channel.stop();
  }
  // They are cut off or unused by now, so one that stays behind does no harm, and is no reason to fence the node.
  await Promise.allSettled([detachLoops(devices.flatMap(ownLoops))]);
}

/** Without a sequence number, a loop device is known only by what lies below it, all the way down. */
function ownLoops({ loops }: DataDevice): PinnedDevice[] {
  return loops.filter((loop, at) => isUnmistakable(loop) || loops.slice(at).every(isStillThere));
}

/** A frozen helper would close the gate when it wakes, and by then the data may have a new owner here. */
function dismiss({ helper }: GateRecord): void {
  try {
    if (isRunning(helper)) process.kill(helper.pid, 'SIGKILL');
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

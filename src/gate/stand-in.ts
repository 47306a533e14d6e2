// A second helper, which closes a gate whose own helper is dead or frozen. It never opens one.
import { HelperChannel } from '../devices/helper-channel.ts';
import { MmpError } from '../errors.ts';
import { isStillThere } from './block.ts';
import { HelperGate } from './helper-gate.ts';
import type { DataDevice } from './record.ts';
import { describeTrouble } from './trouble.ts';
import type { Policy } from './wire.ts';

const REMOVE_TIMEOUT_MS = 5000;

export async function startStandIn(
  policy: Policy,
  devices: Iterable<DataDevice>,
  leaseFile: string | undefined,
): Promise<HelperGate> {
  const gate = new HelperGate(await HelperChannel.start());
  try {
    await Promise.all([
      gate.configure(policy),
      leaseFile && gate.publishTo(leaseFile),
      ...[...devices].filter(isOurs).map(async ({ slot, target }) => target && gate.setMember(slot, target)),
    ]);
  } catch (error) {
    await gate.channel.stop();
    throw error;
  }
  return gate;
}

/**
 * Waits for a gate that has been told to go. False if a hung disk delays that: no new I/O gets through, and the helper
 * stays until it has finished. Rejects if writes may go on.
 */
export async function awaitRemoval(gate: HelperGate, devices: Iterable<DataDevice>): Promise<boolean> {
  if (await gate.reaches(({ position, settled }) => position === 'gone' && settled, REMOVE_TIMEOUT_MS)) return true;
  // On a beside disk nothing holds new I/O, and a shutdown that hangs keeps the next file system from getting its own.
  const holdsNewIo = [...devices].every(({ target }) => target?.kind !== 'direct');
  if (!gate.death && gate.state.errno === 0 && holdsNewIo) return false;
  const cause = gate.death ?? describeTrouble(gate.state, devices);
  throw new MmpError('failed', `its gate cannot be closed: ${cause}. Stop what uses the data, or fence this node.`);
}

/** A mapping's name is never used twice, but the number of a device that has gone may be somebody else's by now. */
function isOurs({ target, node, loops }: DataDevice): boolean {
  return target?.kind === 'dm' || (node !== undefined && [node, ...loops].every(isStillThere));
}

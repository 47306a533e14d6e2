// A second helper, which closes a gate whose own helper is dead or frozen. It never opens one.
import { openSync } from 'node:fs';
import { failureOf, MmpError } from '../base/errors.ts';
import type { DataDevice } from '../control/gate-record.ts';
import { HelperChannel, helperProgram } from '../linux/helper-channel.ts';
import { isStillThere } from '../linux/pinned-device.ts';
import { HelperGate } from './helper-gate.ts';
import { describeTrouble } from './trouble.ts';
import type { Policy } from './wire.ts';

const REMOVE_TIMEOUT_MS = 5000;

let keptProgram: string | undefined;

/** Keeps the helper's program open, so that a stand-in can still be had after that file is deleted or replaced. */
export function keepHelperProgram(): void {
  keptProgram ??= `/proc/${process.pid}/fd/${openSync(helperProgram(), 'r')}`;
}

function startKeptProgram(error: unknown): Promise<HelperChannel> {
  if (!keptProgram || failureOf(error) !== 'not-installed') throw error;
  return HelperChannel.start(keptProgram);
}

export async function startStandIn(
  policy: Policy,
  devices: Iterable<DataDevice>,
  leaseFile: string | undefined,
): Promise<HelperGate> {
  const gate = new HelperGate(await HelperChannel.start().catch(startKeptProgram));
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
  if (!gate.death && gate.report.errno === 0 && holdsNewIo) return false;
  const cause = gate.death ?? describeTrouble(gate.report, devices);
  throw new MmpError('failed', `its gate cannot be closed: ${cause}. Stop what uses the data, or fence this node.`);
}

/** A mapping's address is never used twice, but the number of a device that has gone may be somebody else's by now. */
export function isOurs({ target, node, loops }: DataDevice): boolean {
  return target?.kind === 'dm' || (node !== undefined && [node, ...loops].every(isStillThere));
}

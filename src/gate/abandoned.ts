// A gate whose helper has died has no deadline. Its holder closes it, and this is for when the holder cannot.
import { codeOf, MmpError } from '../base/errors.ts';
import { cancelPanic, type DataDevice } from '../control/gate-record.ts';
import type { GateStatus } from '../control/messages.ts';
import { HelperChannel } from '../linux/helper-channel.ts';
import { isRunning } from '../linux/processes.ts';
import { bytesOf, sysfsFolder } from '../linux/sysfs.ts';
import { HelperGate } from './helper-gate.ts';
import { findGate } from './left-gate.ts';
import { panicScope } from './panic.ts';
import { isOurs, startStandIn } from './stand-in.ts';
import { describeTrouble } from './trouble.ts';
import { addressOf, type Policy } from './wire.ts';

const CLOSE_TIMEOUT_MS = 5000;
const GRACE_MS = 1000;

/** The kernel does not say whether a file system on a beside disk has been shut down. */
type Position = GateStatus['position'] | 'unknown';
const WORST_FIRST: readonly Position[] = ['open', 'unknown', 'holding', 'failing-writes', 'shut-down'];

/** Applies the failmode, if the gate's helper is dead. Returns how it found the gate: `guarded` if a helper lives. */
export async function closeAbandonedGate(pool: string): Promise<'guarded' | 'open' | 'closed'> {
  const { record, devices } = findGate(pool);
  const abandoned = devices.filter(({ helper }) => !isRunning(helper));
  const ownRecord = record && !isRunning(record.helper) ? record : undefined;
  if (!ownRecord && abandoned.length === 0) return record || devices.length > 0 ? 'guarded' : 'closed';
  const { lossFailsWrites, lossPanics, panicScope: scope } = ownRecord?.onLoss ?? {};
  const position = await worstPosition(abandoned);
  const wasOpen = position === 'open' || position === 'unknown';
  // A helper that has closed its gate has also had its chance to panic.
  const panics = lossPanics && scope !== 'nothing' && scope === panicScope() && (wasOpen || abandoned.length === 0);
  if (!wasOpen && !panics && !(lossFailsWrites && position === 'holding')) return 'closed';
  // In a container, the record may outlast the restart.
  if (panics) cancelPanic(pool);

  const policy: Policy = { pool, panicScope: panics ? scope : 'nothing', graceMs: GRACE_MS, patienceMs: 0 };
  const gate = await startStandIn(policy, abandoned, undefined);
  try {
    await gate.close(lossFailsWrites ? 'fail-writes' : 'hold');
    if (panics) await gate.panic('its holder and its helper died');
    if (await gate.reaches(({ settled }) => settled, CLOSE_TIMEOUT_MS)) return wasOpen ? 'open' : 'closed';
    throw new MmpError('failed', `its gate has not closed: ${gate.death ?? describeTrouble(gate.report, abandoned)}`);
  } finally {
    // It stays until it has finished.
    await gate.channel.stop();
  }
}

/** The gate of a holder that cannot be asked, as the kernel has it. Undefined if there is none, or it cannot be told. */
export async function inspectGate(pool: string): Promise<GateStatus | undefined> {
  const { devices } = findGate(pool);
  const position = await worstPosition(devices);
  if (position === 'none' || position === 'unknown') return undefined;
  return { kind: devices.some(({ target }) => target?.kind === 'dm') ? 'dm' : 'fs', position, limits: [] };
}

async function worstPosition(devices: readonly DataDevice[]): Promise<Position> {
  const needsHelper = devices.some(({ target }) => target?.kind === 'dm');
  const gate = needsHelper ? new HelperGate(await HelperChannel.start()) : undefined;
  try {
    const positions = await Promise.all(devices.filter(isOurs).map((device) => positionOf(device, gate)));
    return WORST_FIRST.find((position) => positions.includes(position)) ?? 'none';
  } finally {
    await gate?.channel.stop();
  }
}

async function positionOf({ target }: DataDevice, gate: HelperGate | undefined): Promise<Position> {
  if (target?.kind === 'direct') return 'unknown';
  if (target?.kind === 'loop') return bytesOf(sysfsFolder(target.name), 'size') === 0 ? 'shut-down' : 'open';
  if (!target || !gate) return 'none';
  try {
    const { suspended, table } = await gate.mapping(addressOf(target), 'status');
    if (table === 'none') return 'none';
    return suspended ? 'holding' : table === 'open' ? 'open' : 'failing-writes';
  } catch (error) {
    if (codeOf(error) === 'ENXIO') return 'none';
    throw error;
  }
}

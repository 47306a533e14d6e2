// Picks the gate, before anything is claimed.
import { bootId } from '../boot-id.ts';
import { bootClock } from '../devices/boot-clock.ts';
import { MmpError } from '../errors.ts';
import { startTicksOf } from '../holder/record.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { assertHonoured, chooseGate } from './choice.ts';
import type { Guard, GuardSettings } from './guard-types.ts';
import { HelperGate } from './helper-gate.ts';
import { type GuardContext, PoolGuard } from './pool-guard.ts';
import { forgetGate, saveGate } from './record.ts';
import { Watchdog } from './watchdog.ts';

export type { GuardContext };

/** `paths` are the devices or files that hold the pool's data. Rejects settings that this node cannot honour. */
export async function prepareGuard(
  settings: GuardSettings,
  paths: readonly string[],
  context: GuardContext,
): Promise<Guard> {
  const { pool, intervalMs } = settings;
  const { helper } = context;
  const gate = new HelperGate(helper.channel);
  await gate.configure({ pool, panicScope: 'nothing', graceMs: intervalMs, patienceMs: 0 });
  const choice = await chooseGate(settings.gate, gate);
  assertHonoured(choice.kind, settings.gate, settings.failmode);
  if (choice.kind === 'dm') await Promise.all(paths.map((path) => assertMappable(path, context)));
  const watchdog = settings.watchdog ? new Watchdog(settings.watchdog, pool) : undefined;
  await saveGate(pool, { bootId: bootId(), helper: { pid: helper.pid, startTicks: startTicksOf(helper.pid) ?? '' } });
  try {
    await watchdog?.join(intervalMs);
    if (watchdog) await gate.publishTo(watchdog.leaseFile);
  } catch (error) {
    await forgetGate(pool);
    throw error;
  }
  return new PoolGuard(settings, { ...context, gate, choice, watchdog });
}

async function assertMappable(path: string, { helper }: GuardContext): Promise<void> {
  // A disk that does not answer is for the quorum to judge.
  if (!(await helper.isHeld(path, bootClock.nowMs() + IO_TIMEOUT_MS).catch(() => false))) return;
  throw new MmpError(
    'failed',
    `${path} is mounted or otherwise claimed on this node, past the gate. Release it, and use it through /dev/mmp.`,
  );
}

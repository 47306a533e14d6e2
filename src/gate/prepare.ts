// Picks the gate, before anything is claimed.
import { MmpError } from '../base/errors.ts';
import type { GateChoice } from '../base/values.ts';
import { forgetGate, type GateRecord, saveGate } from '../control/gate-record.ts';
import { bootId } from '../linux/boot-id.ts';
import { type Helper, ioDeadlineMs } from '../linux/helper.ts';
import { startTicksOf } from '../linux/processes.ts';
import { assertHonoured, type Choice, chooseGate } from './choice.ts';
import { HelperGate } from './helper-gate.ts';
import type { GateTunables } from './machine/types.ts';
import { keepHelperProgram } from './stand-in.ts';
import { Watchdog } from './watchdog.ts';

export interface GateSettings extends GateTunables {
  readonly pool: string;
  /** Tells this pool from another of the same name, where several nodes share one /dev. */
  readonly guid?: string;
  readonly gate: GateChoice;
  /** The path of a watchdog device. */
  readonly watchdog?: string;
}

/** It has no data devices yet. If the import ends here, `forgetGate` undoes it. */
export interface PreparedGate {
  readonly settings: GateSettings;
  readonly choice: Choice;
  readonly helper: Helper;
  readonly helperGate: HelperGate;
  readonly record: GateRecord;
  readonly watchdog: Watchdog | undefined;
}

/** `paths` are the devices or files that hold the pool's data. Rejects settings that this node cannot honour. */
export async function prepareGate(
  settings: GateSettings,
  paths: readonly string[],
  helper: Helper,
): Promise<PreparedGate> {
  const { pool, intervalMs } = settings;
  const helperGate = new HelperGate(helper.channel);
  await helperGate.configure({ pool, panicScope: 'nothing', graceMs: intervalMs, patienceMs: 0 });
  const choice = await chooseGate(settings.gate, helperGate);
  assertHonoured(choice, settings);
  if (choice.kind === 'dm') await Promise.all(paths.map((path) => assertMappable(path, helper)));
  const watchdog = settings.watchdog ? new Watchdog(settings.watchdog, pool) : undefined;
  const record = { bootId: bootId(), helper: { pid: helper.pid, startTicks: startTicksOf(helper.pid) ?? '' } };
  saveGate(pool, record);
  keepHelperProgram();
  try {
    await watchdog?.join(intervalMs);
    if (watchdog) await helperGate.publishTo(watchdog.leaseFile);
  } catch (error) {
    await forgetGate(pool);
    throw error;
  }
  return { settings, choice, helper, helperGate, watchdog, record };
}

async function assertMappable(path: string, helper: Helper): Promise<void> {
  // A disk that does not answer is for the quorum to judge.
  if (!(await helper.isHeld(path, ioDeadlineMs()).catch(() => false))) return;
  throw heldPastGate(path);
}

export function heldPastGate(path: string): MmpError {
  return new MmpError(
    'failed',
    `${path} is mounted or otherwise claimed on this node, past the gate. Release it, and use it through /dev/mmp.`,
  );
}

import { ANSWER_TIMEOUT_MS, holderStatus } from '../../control/client.ts';
import { exportPool } from '../../operations/export.ts';
import { poolNameOf } from '../../settings/pool-parameters.ts';
import { type Call, type Outcome, say, SUCCESS, timeLeftMs } from '../ocf.ts';
import { describeNamesake, isRemembered, kinshipOf } from './own-pool.ts';

/** A failed stop gets the node fenced, so it needs no parameter but the name, and a bad name cannot be held. */
export async function stop(call: Call): Promise<Outcome> {
  const pool = poolNameOf(call.values);
  if (pool === undefined) return SUCCESS;
  if (await sparesNamesake(pool, call)) return SUCCESS;
  const { wasHeld, clean, warnings, writer } = await exportPool(pool, timeLeftMs(call));
  for (const warning of warnings) say(warning);
  if (wasHeld && !clean && !writer) say(`${pool} is exported without clean marks, so the next start has to wait`);
  return SUCCESS;
}

/** Leaves most of the time to the export, which also reports whatever keeps the holder from being asked. */
async function sparesNamesake(pool: string, call: Call): Promise<boolean> {
  if (isRemembered(pool, call)) return false;
  const shareMs = (): number => (timeLeftMs(call) ?? Infinity) / 4;
  const held = await holderStatus(pool, Math.min(ANSWER_TIMEOUT_MS, shareMs())).catch(() => undefined);
  if (!held || (await kinshipOf(held, call, shareMs())) !== 'other') return false;
  say(`${describeNamesake(held)}, and stays imported`);
  return true;
}

import { exportPool } from '../../operations/export.ts';
import { poolNameOf } from '../../settings/pool-parameters.ts';
import { type Call, type Outcome, say, SUCCESS, timeLeftMs } from '../ocf.ts';

/** A failed stop gets the node fenced, so it reads no parameter but the name, and a bad name cannot be held. */
export async function stop(call: Call): Promise<Outcome> {
  const pool = poolNameOf(call.values);
  if (pool === undefined) return SUCCESS;
  const { wasHeld, clean, warnings } = await exportPool(pool, timeLeftMs(call));
  for (const warning of warnings) say(warning);
  if (wasHeld && !clean) say(`${pool} is exported without clean marks, so the next start has to wait`);
  return SUCCESS;
}

import { exportPool } from '../../holder/stop.ts';
import { type Call, type Outcome, say, SUCCESS, timeLeftMs } from '../ocf.ts';
import { poolNameOf } from './parameters.ts';

/** A failed stop gets the node fenced, so it reads no parameter but the name, and a bad name cannot be held. */
export async function stop(call: Call): Promise<Outcome> {
  const pool = poolNameOf(call.values);
  if (pool === undefined) return SUCCESS;
  const { wasHeld, clean } = await exportPool(pool, timeLeftMs(call));
  if (wasHeld && !clean) say(`${pool} is exported without clean marks, so the next start has to wait`);
  return SUCCESS;
}

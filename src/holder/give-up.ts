// From an owned pool to an exported one.
import { release } from '../protocol/release.ts';
import type { HeldPool } from './held-pool.ts';

/** Returns whether the disks were marked clean. Rejects, and goes on beating, while the data is in use. */
export async function giveUp(pool: HeldPool): Promise<boolean> {
  const { ownership, gate, users, log } = pool;
  if (gate.writable) await users.assertNone();
  gate.notify({ kind: 'export' });
  // An import that fails under a good lease leaves the disks clean too.
  const isOrderly = (): boolean =>
    gate.writable || (ownership.leased && ['idle', 'aborted'].includes(gate.state.phase.kind));
  const wasOrderly = isOrderly();
  // Without an open gate nothing is to be written any more, not even by an attempt to resume.
  if (!wasOrderly) {
    // The lapse may not have been noticed yet, or a resume may be opening the gate. This closes it.
    ownership.suspend();
    ownership.lease.revoke();
    await release(ownership);
  }
  try {
    await gate.remove();
  } catch (error) {
    // The pool was lost meanwhile, perhaps for the same reason. From there an export takes another way.
    if (wasOrderly && !isOrderly()) return giveUp(pool);
    gate.notify({ kind: 'export-refused', leased: ownership.leased });
    throw error;
  }
  const clean = await release(ownership);
  log.info(clean ? 'exported' : 'exported, without clean marks: the next import will wait');
  // While a node is evicted, the key stays on purpose.
  const left = wasOrderly && !ownership.config.evicted ? pool.reservations.registeredLuns : [];
  if (left.length > 0) {
    log.warn(
      `this node's key may still be on ${left.join(', ')}. The next import removes it, and so does mmpctl reservations --clear.`,
    );
  }
  return clean;
}

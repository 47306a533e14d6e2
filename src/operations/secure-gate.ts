// What others can do about the gate of a holder that is dead or does not answer.
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import type { PoolStatus } from '../control/messages.ts';
import { closeAbandonedGate, inspectGate } from '../gate/abandoned.ts';

/** Closes the gate if its helper is dead. Never rejects. */
export async function secureGate(pool: string, log: Logger): Promise<'guarded' | 'closed' | 'failed'> {
  try {
    const found = await closeAbandonedGate(pool);
    if (found === 'open') log.error(`the helper of ${pool} has ended, so its gate has been closed`);
    return found === 'guarded' ? found : 'closed';
  } catch (error) {
    log.error(`the helper of ${pool} has died, and writes may go on, so fence this node: ${messageOf(error)}`);
    return 'failed';
  }
}

/** Where the holder cannot tell of its gate, the kernel does. */
export async function withGate(status: PoolStatus): Promise<PoolStatus> {
  if (status.state !== 'died' && status.state !== 'unresponsive') return status;
  // Only root can ask device-mapper. The rest of the status holds without it.
  const gate = await inspectGate(status.pool).catch(() => undefined);
  if (gate?.position !== 'open') return { ...status, gate };
  return { ...status, gate, reason: `${status.reason} Its gate is still open: if the export fails, fence this node.` };
}

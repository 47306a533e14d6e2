// Closes the gate of a pool on this node whose holder and helper have both failed, sooner than the next monitor would.
import type { Logger } from 'pino';
import type { PoolState } from '../control/messages.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { secureGate } from '../operations/secure-gate.ts';

/** A holder that does not answer may yet lose its helper. */
const LOOK_AGAIN_MS = 1000;
/** An attempt that waits for a disk goes on by itself. */
const RETRY_MS = 30_000;

export class GateWatch {
  private dueMs = 0;
  private isAtWork = false;

  constructor(
    private readonly pool: string,
    private readonly log: Logger,
  ) {}

  async review(state: PoolState | undefined): Promise<void> {
    if (this.isAtWork) return;
    if (state !== 'died' && state !== 'unresponsive') this.dueMs = 0;
    else if (bootClock.nowMs() >= this.dueMs) {
      this.isAtWork = true;
      const outcome = await secureGate(this.pool, this.log);
      this.dueMs = bootClock.nowMs() + { guarded: LOOK_AGAIN_MS, failed: RETRY_MS, closed: Infinity }[outcome];
      this.isAtWork = false;
    }
  }
}

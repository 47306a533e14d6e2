// When a standby watch reads next. Quiet time starts when the last beat is seen, so a late read delays a takeover,
// and frequent reads load the disks. This aims one read just after each beat.
import { POLL_MS } from '../protocol/timing.ts';

/** Well within the age at which a record stops counting. */
export const SLOWEST_POLL_MS = 2000;
const RETRY_MS = 100;
const FIRST_NUDGE_MS = 5;

export class Pace {
  private hits = 0;
  private misses = 0;

  /** The time from the start of one read to the start of the next. `intervalMs` is absent while nobody beats. */
  gapMs(sawBeat: boolean, intervalMs: number | undefined): number {
    [this.hits, this.misses] = sawBeat ? [this.hits + 1, 0] : [0, this.misses + 1];
    if (intervalMs === undefined) return SLOWEST_POLL_MS / 2;
    // Each read that finds a beat moves the next one earlier, by more each time, until one comes too early.
    const gapMs = sawBeat
      ? intervalMs - Math.min(FIRST_NUDGE_MS * 2 ** this.hits, intervalMs / 4)
      : RETRY_MS * 1.5 ** (this.misses - 1);
    return Math.min(Math.max(gapMs, sawBeat ? POLL_MS : 0), SLOWEST_POLL_MS);
  }
}

import { setTimeout as sleep } from 'node:timers/promises';

/** Runs `step` until `signal` aborts. Each run says how long to pause before the next. */
export async function repeat(signal: AbortSignal, step: () => Promise<number>): Promise<void> {
  while (!signal.aborted) {
    const pauseMs = await step();
    // It rejects only for the abort, which ends the loop.
    await sleep(Math.max(0, pauseMs), undefined, { signal }).catch(() => undefined);
  }
}

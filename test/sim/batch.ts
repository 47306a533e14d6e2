// Plays a range of seeds. This is the entry point of the bundle that scripts/sim.mjs and scripts/mutate.mjs run.
import { setImmediate } from 'node:timers/promises';
import { playHistory } from './history.ts';

export { playHistory };

export interface Tally {
  runs: number;
  events: number;
  simulatedMs: number;
  /** In how many histories each kind of thing happened. */
  readonly seen: Record<string, number>;
  readonly failures: { seed: number; rule: string; detail: string }[];
}

export async function playBatch(firstSeed: number, runs: number, maxFailures = 1): Promise<Tally> {
  const tally: Tally = { runs: 0, events: 0, simulatedMs: 0, seen: {}, failures: [] };
  let seed = firstSeed;
  const unhandled = (error: unknown) => {
    tally.failures.push({ seed, rule: 'no unexpected error', detail: `unhandled rejection: ${String(error)}` });
  };
  const { stackTraceLimit } = Error;
  // Refusals are everyday events here, and their stacks would take much of the time.
  Error.stackTraceLimit = 0;
  process.on('unhandledRejection', unhandled);
  for (; seed < firstSeed + runs && tally.failures.length < maxFailures; seed++) {
    const { violation, seen, events, simulatedMs } = await playHistory(seed);
    // Node reports unhandled rejections only between tasks.
    await setImmediate();
    tally.runs++;
    tally.events += events;
    tally.simulatedMs += simulatedMs;
    for (const what of seen) tally.seen[what] = (tally.seen[what] ?? 0) + 1;
    if (violation) tally.failures.push({ seed, rule: violation.rule, detail: violation.message });
  }
  process.off('unhandledRejection', unhandled);
  Error.stackTraceLimit = stackTraceLimit;
  return tally;
}

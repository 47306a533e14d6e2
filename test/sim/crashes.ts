import { Crashed, type Fate, type SimProcess } from './process.ts';
import { Sim } from './sim.ts';

const FATES: readonly Fate[] = ['lands', 'torn', 'lost'];

/** Runs an operation of `process`, which dies in one of its writes. Tells whether the operation ended first. */
export type Doomed = (process: SimProcess, operation: () => Promise<unknown>) => Promise<'crashed' | 'finished'>;

/**
 * Plays a scenario in a fresh simulator again and again, with a crash in the first write of its doomed operation, then
 * in the second, and so on, each landed, torn and lost, until the operation gets through. Returns how many it made.
 */
export async function forEachCrash(
  scenario: (sim: Sim, doomed: Doomed) => Promise<void>,
  { seed = 1, fates = FATES } = {},
): Promise<number> {
  for (let nth = 1; ; nth++) {
    for (const fate of fates) {
      const sim = new Sim({ seed });
      let finished = true;
      const doomed: Doomed = async (process, operation) => {
        process.crashAtWrite(nth, fate);
        try {
          await sim.run(process.run(operation));
          process.disarm();
        } catch (error) {
          if (!(error instanceof Crashed)) throw error;
          finished = false;
        }
        return finished ? 'finished' : 'crashed';
      };
      await scenario(sim, doomed).catch((error) => {
        throw new Error(`with a crash in write ${nth} (${fate}): ${error.message}`, { cause: error });
      });
      if (finished) return nth - 1;
    }
  }
}

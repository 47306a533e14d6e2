// Shows that the simulator can fail: takes each safety rule out of a bundle of the protocol, and looks for a violation.
import { program } from 'commander';
import { availableParallelism } from 'node:os';
import { bundleWith } from '../test/sim/bundle.mjs';
import { MUTATIONS } from '../test/sim/mutations.mjs';
import { SHARED_MUTATIONS } from '../test/sim/shared/mutations.mjs';
import { Runner } from '../test/sim/runner.mjs';

const MAX_RUNS = Number(process.env.MAX_RUNS ?? 20_000);
/** A mutant that merely fails to recover has not shown that its rule is needed for safety. */
const SAFETY = [
  'one open gate',
  'no resume over another owner',
  'no import of a stale leg',
  'no acknowledged change lost',
  'labels are written only by the owner',
  'a disk serves one pool',
  'no open data on a disk that another pool has',
];

program
  .name('npm run sim:mutations --')
  .argument('[words...]', 'only the rules that contain one of these')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse();
const words = program.args;
const queue = [...MUTATIONS, ...SHARED_MUTATIONS].filter(
  ({ rule }) => words.length === 0 || words.some((word) => rule.includes(word)),
);
if (queue.length === 0) program.error(`no rule contains: ${words.join(', ')}`);

const count = queue.length;
const startMs = performance.now();
let caught = 0;
await Promise.all(Array.from({ length: availableParallelism() }, work));
console.log(`${caught} of ${count} mutations caught in ${((performance.now() - startMs) / 1000).toFixed(1)} s`);
process.exitCode = caught === count ? 0 : 1;

async function work() {
  for (let mutation; (mutation = queue.shift());) {
    try {
      console.log(`caught  ${mutation.rule}\n          ${await hunt(mutation)}`);
      caught++;
    } catch (error) {
      console.log(`FAILED  ${mutation.rule}\n          ${error.message}`);
    }
  }
}

async function hunt({ edits, baseline = [], seed: firstSeed = 1, breaks }) {
  const runner = new Runner(await bundleWith([...baseline, ...edits]));
  try {
    for (let seed = firstSeed; seed < firstSeed + MAX_RUNS;) {
      const { runs, failures } = await runner.call('playBatch', seed, firstSeed + MAX_RUNS - seed);
      seed += runs;
      const [failure] = failures;
      if (failure?.rule === 'no unexpected error') throw new Error(`the mutant is broken: ${failure.detail}`);
      if (!failure || !(breaks ?? SAFETY).includes(failure.rule)) continue;
      const intact = new Runner(await bundleWith(baseline));
      const control = await intact.call('playBatch', failure.seed, 1).finally(() => intact.stop());
      if (control.failures.length > 0) throw new Error(`seed ${failure.seed} fails without the mutation, too`);
      return `seed ${failure.seed}, after ${seed - firstSeed} histories: ${failure.detail}`;
    }
    throw new Error(`no violation in ${MAX_RUNS} histories from seed ${firstSeed}`);
  } finally {
    await runner.stop();
  }
}

// Plays random histories of the shipped protocol. See docs/simulator.md.
import { InvalidArgumentError, program } from 'commander';
import { availableParallelism } from 'node:os';
import { bundleSimulator } from '../test/sim/bundle.mjs';
import { FIRST_SHARED_SEED } from '../test/sim/seeds.mjs';
import { Runner } from '../test/sim/runner.mjs';

const BATCH = 500;
const PROGRESS_EVERY = 50_000;

const options = program
  .name('npm run sim --')
  .option('--seed <n>', 'the first seed', wholeFrom(0), 1)
  .option('--shared', `histories of a pool with several owners, whose seeds begin at ${FIRST_SHARED_SEED}`)
  .option('--runs <n>', 'how many histories; a single one prints its timeline', wholeFrom(1), 10_000)
  .option('--jobs <n>', 'how many threads', wholeFrom(1), availableParallelism())
  .option('--failures <n>', 'stop after this many violations', wholeFrom(1), 1)
  .option('--verbose', 'put every write on the timeline')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts();

if (options.shared && options.seed < FIRST_SHARED_SEED) options.seed += FIRST_SHARED_SEED;
const startMs = performance.now();
const bundle = await bundleSimulator();
const jobs = Math.min(options.jobs, Math.ceil(options.runs / BATCH));
const runners = Array.from({ length: jobs }, () => new Runner(bundle));
const total = { runs: 0, events: 0, simulatedMs: 0, seen: {}, failures: [] };
let handedOut = 0;
await Promise.all(runners.map(work));

const failures = total.failures.toSorted((a, b) => a.seed - b.seed).slice(0, options.failures);
if (options.runs === 1 || failures.length > 0) await replay(failures[0]?.seed ?? options.seed);
else printCoverage();
for (const { seed, detail } of failures)
  console.log(`FAILED ${detail}\n  replay: npm run sim -- --seed ${seed} --runs 1`);
printSummary();
await Promise.all(runners.map((runner) => runner.stop()));
process.exitCode = failures.length > 0 ? 1 : 0;

async function work(runner) {
  while (handedOut < options.runs && total.failures.length < options.failures) {
    const [seed, runs] = [options.seed + handedOut, Math.min(BATCH, options.runs - handedOut)];
    handedOut += runs;
    const tally = await runner.call('playBatch', seed, runs, options.failures);
    for (const key of ['runs', 'events', 'simulatedMs']) total[key] += tally[key];
    for (const [what, count] of Object.entries(tally.seen)) total.seen[what] = (total.seen[what] ?? 0) + count;
    total.failures.push(...tally.failures);
    if (options.failures > 1) for (const { seed, detail } of tally.failures) console.log(`seed ${seed}: ${detail}`);
    if (total.runs % PROGRESS_EVERY === 0 && total.runs < options.runs) printSummary();
  }
}

async function replay(seed) {
  const { timeline } = await runners[0].call('playHistory', seed, { tracing: true, verbose: options.verbose });
  console.log(`${timeline.join('\n')}\n`);
}

function printCoverage() {
  console.log('histories with');
  for (const what of Object.keys(total.seen).sort()) {
    const share = ((100 * total.seen[what]) / total.runs).toFixed(1);
    console.log(`  ${what.padEnd(34)}${String(total.seen[what]).padStart(9)} ${share.padStart(5)}%`);
  }
}

function printSummary() {
  const { runs, events, simulatedMs } = total;
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  const cpuMs = Object.values(process.cpuUsage()).reduce((sum, us) => sum + us / 1000, 0);
  console.log(
    `${runs} histories from seed ${options.seed}, ${total.failures.length} violation(s): ${events} events, ` +
      `${(simulatedMs / 3_600_000).toFixed(1)} simulated hours, in ${seconds} s (${(cpuMs / runs).toFixed(2)} ms of CPU each)`,
  );
}

function wholeFrom(least) {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from ${least}.`);
  };
}

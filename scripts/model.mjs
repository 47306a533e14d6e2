// Checks the Promela models with spin. docs/guarantees.md says what they show.
import { Command } from 'commander';
import { availableParallelism } from 'node:os';
import { DEEP_PROOFS, LIMITS, MUTATIONS, PROOFS } from '../model/checks.mjs';
import { search } from '../model/spin.mjs';

/** A whole trail can have a hundred thousand lines. */
const LAST_STEPS = 60;

const program = new Command('npm run model --')
  .argument('[text]', 'run only the searches whose model, flags or description contain this')
  .option('--deep', 'add the searches with wider bounds, which take minutes')
  .option('--trail', 'print every step of each violation, expected or not')
  .parse();
const [text = ''] = program.args;
const { deep, trail } = program.opts();

const kinds = { proof: [...PROOFS, ...(deep ? DEEP_PROOFS : [])], mutation: MUTATIONS, limit: LIMITS };
const queue = Object.entries(kinds)
  .flatMap(([kind, checks]) => checks.map((check) => ({ kind, ...check })))
  .filter(({ model, flags, what }) => `${model} ${flags} ${what}`.includes(text));
if (queue.length === 0) program.error(`no search matches "${text}"`, { exitCode: 2 });

const passed = { proof: 0, mutation: 0, limit: 0 };
let provedStates = 0;
let failures = 0;
await Promise.all(Array.from({ length: Math.min(availableParallelism(), 4) }, work));
console.log(
  `\n${passed.proof} exhaustive searches hold (${provedStates.toLocaleString('en')} states), ` +
    `${passed.mutation} mutations caught, ${passed.limit} limits confirmed, ${failures} failed, ` +
    `in ${Math.round(process.uptime())} s`,
);
process.exitCode = failures > 0 ? 1 : 0;

async function work() {
  for (let check; (check = queue.shift());) {
    const expected = [check.expect].flat();
    const result = await search(check, { withTrail: (outcome) => trail || !expected.includes(outcome) });
    const good = expected.includes(result.outcome);
    if (good) passed[check.kind]++;
    else failures++;
    if (result.outcome === 'holds') provedStates += result.states;

    const found = result.outcome === 'holds' ? `holds, ${result.states.toLocaleString('en')} states` : result.outcome;
    console.log(`${good ? 'ok  ' : 'FAIL'} ${check.kind.padEnd(8)} ${check.model.padEnd(11)} ${check.what}: ${found}`);
    if (!good) console.log(`     expected ${expected.join(' or ')}, with ${check.flags}`);
    if (result.trail) console.log(trail ? result.trail : result.trail.split('\n').slice(-LAST_STEPS).join('\n'));
  }
}

import { cpus, loadavg, release, totalmem } from 'node:os';
import { Option, program } from 'commander';
import { messageOf } from '../src/base/errors.ts';
import { Scope } from '../test/support/scope.ts';
import { crash, monitor, scale, start, waits, wide } from './actions.ts';
import { failover, move } from './cluster.ts';
import { dmGate, fsGate } from './data-path.ts';
import { eviction } from './eviction.ts';
import { floors } from './floors.ts';
import { flat, idle, many, stress } from './holding.ts';
import { peers } from './peers.ts';

const ROWS = {
  monitor,
  start,
  move,
  failover,
  waits,
  wide,
  crash,
  scale,
  idle,
  many,
  dmGate,
  fsGate,
  peers,
  eviction,
  floors,
  flat,
  stress,
};
/** These two run side by side: one counts beats, not time, and the other wants a busy machine. */
const OVERLAPPING = ['flat', 'stress'];
const NAMES = Object.keys(ROWS);

const options = program
  .name('npm run bench --')
  .description('Prints Markdown. Exit codes: 0 all targets are met, 1 one is missed or could not be measured.')
  .addOption(new Option('--rows <row...>', 'only these').choices(NAMES).default(NAMES, 'all'))
  .option('--quick', 'a tenth of the samples, beats and minutes, and the peers at equal intervals only')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts();

const scopes = new Set<Scope>();
for (const signal of ['SIGINT', 'SIGTERM']) {
  // Holders outlive this process, so they have to be ended.
  process.once(signal, () =>
    Promise.allSettled([...scopes].map((scope) => scope.dispose())).then(() => process.exit(1)),
  );
}

const [startMs, loadBefore] = [performance.now(), loadavg()[0]];
const chosen = NAMES.filter((name) => options.rows.includes(name));
const results = [];
for (const name of chosen.filter((name) => !OVERLAPPING.includes(name))) results.push(await measure(name));
results.push(...(await Promise.all(chosen.filter((name) => OVERLAPPING.includes(name)).map(measure))));

const lines = results.flatMap((result) => result.lines);
const machine = `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release()}`;
const minutes = ((performance.now() - startMs) / 60_000).toFixed(1);
console.log(`${machine}, Node.js ${process.versions.node}. Load ${loadBefore} at the start. It took ${minutes} min.\n`);
if (options.quick) console.log('**Shortened by --quick**: this run does not prove the targets that name a length.\n');
const verdict = ({ met }) => (met === undefined ? 'not measured' : met ? 'pass' : '**miss**');
printTable([
  ['what', 'target', 'measured', 'result'],
  ...lines.map((line) => [line.what, line.target, line.measured, verdict(line)]),
]);
for (const { table } of results) if (table) printTable(table);
process.exitCode = lines.every(({ met }) => met) ? 0 : 1;

async function measure(name) {
  console.error(`${name}...`);
  const scope = new Scope();
  scopes.add(scope);
  try {
    const result = await ROWS[name](scope, { quick: options.quick, share: options.quick ? 0.1 : 1 });
    for (const { what, measured } of result.lines) console.error(`  ${what}: ${measured}`);
    return result;
  } catch (error) {
    console.error(error);
    return { lines: [{ what: name, target: '', measured: messageOf(error).split('\n')[0] }] };
  } finally {
    await scope.dispose().catch((error) => console.error(messageOf(error)));
    scopes.delete(scope);
  }
}

function printTable([heads, ...rows]) {
  console.log(`${[heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}

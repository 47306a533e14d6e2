// `npm run torture`. docs/guarantees.md says what it shows.
import { randomInt } from 'node:crypto';
import { once, setMaxListeners } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../src/base/errors.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { seconds } from '../../src/protocol/words.ts';
import { SeededRandom } from '../sim/random.ts';
import { canFault } from '../support/faulty-disk.ts';
import { canLoop, hasTool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { withScope } from '../support/scope.ts';
import { makeArena } from './arena.ts';
import * as faults from './faults.ts';
import { Journal } from './journal.ts';
import { usersOf } from './processes.ts';
import { calm, storm, STUCK_MS } from './storm.ts';
import { WORKLOADS } from './workloads.ts';

const SHOWN_VIOLATIONS = 10;

const program = new Command('npm run torture --')
  .option('--minutes <n>', 'how long the storm lasts', number(0.01, 7 * 24 * 60), 0.75)
  .option('--seed <n>', 'picks the faults; the timing of real processes does not repeat', number(0, 2 ** 53))
  .addOption(
    new Option('--only <workload...>', 'leave the other workloads out; crowd runs only if it is named').choices(
      Object.keys(WORKLOADS),
    ),
  )
  .option('--interval <ms>', "the heartbeat interval in the storm (default: each workload's own)", number(100, 5000))
  .option('--beyond-limits', 'do what nothing can stop or notice: the torture must then fail')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse();
const usual = Object.keys(WORKLOADS).filter((name) => !WORKLOADS[name].isOptional);
const { minutes, seed = randomInt(2 ** 32), only = usual, interval, beyondLimits } = program.opts();
if (!canLoop || !canFault || !hasTool('debugfs')) {
  program.error('the torture needs root, loop devices, FUSE, and the packages in scripts/packages/main');
}

const journal = new Journal();
const endings = Object.fromEntries(only.map((name) => [name, new AbortController()]));
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(name, () => {
    journal.violate('torture', `cut short by ${name}`);
    for (const ending of Object.values(endings)) ending.abort();
  });
}

console.log(`torture: ${minutes} min, seed ${seed}, workloads ${only.join(', ')}`);
await Promise.all(
  Object.keys(endings).map((name) => play(name).catch((error) => journal.violate(name, messageOf(error)))),
);
report();

async function play(name) {
  const workload = { ...WORKLOADS[name], ...(interval && { intervalMs: interval }) };
  const ending = endings[name];
  setMaxListeners(0, ending.signal);
  const random = new SeededRandom(seed + Object.keys(WORKLOADS).indexOf(name) * 2 ** 40);
  const { folder, pool } = await withScope(async (scope) => {
    const arena = await makeArena(scope, workload, { journal, random, minutes });
    workload.prepare?.(arena, minutes);
    await workload.begin?.(arena);
    const stormMs = minutes * 60_000;
    setTimeout(() => ending.abort(), Math.max(stormMs - (workload.mendingMs ?? 0), stormMs / 2)).unref();
    try {
      await unlessStuck(
        name,
        storm(arena, (beyondLimits ? faults.beyondLimits : faults.withinLimits)(workload), ending),
      );
      if (!beyondLimits) await unlessStuck(name, calm(arena));
    } finally {
      for (const violation of await workload.judge(arena)) journal.violate(name, violation);
    }
    const work = arena.acknowledged.length
      ? `${arena.acknowledged.length} acknowledged records`
      : `${arena.confirmations.length} confirmations`;
    console.log(`${name}: ${work}, at most ${seconds(arena.longestGapMs)} without one`);
    for (const { runDir } of arena.nodes) {
      const pools = readdirSync(runDir).filter((entry) => !['.standby', '.log', '.cache'].includes(entry));
      for (const entry of pools) journal.violate(name, `left behind in a run folder: ${entry}`);
    }
    return { folder: scope.folder, pool: arena.pool };
  });
  await eventually(() => leftovers(folder, pool).length === 0, undefined, 10_000).catch(() => {
    for (const leftover of leftovers(folder, pool)) journal.violate(name, `left behind: ${leftover}`);
  });
}

async function unlessStuck(name, work) {
  const { signal } = endings[name];
  const stopped = signal.aborted || once(signal, 'abort');
  const timeout = Promise.resolve(stopped).then(() => sleep(STUCK_MS, 'stuck', { ref: false }));
  if ((await Promise.race([work, timeout])) === 'stuck') throw new Error(`${name} is stuck`);
}

function leftovers(folder, pool) {
  return [
    ...usersOf(folder),
    ...readFileSync('/proc/self/mounts', 'utf8')
      .split('\n')
      .filter((line) => line.includes(folder)),
    ...[folder, `/dev/mmp/${pool}`, `/dev/mmp/.${pool}`].filter(existsSync),
  ];
}

function report() {
  const { counts, violations, timeline } = journal;
  for (const [what, count] of [...counts].sort()) console.log(`${String(count).padStart(7)} ${what}`);
  const path = packageFile(`build/torture/timeline-${seed}.txt`);
  writeFileSync(path, `${timeline.join('\n')}\n`);
  const perSource = new Map();
  for (const violation of violations) {
    const source = violation.split(':')[0];
    perSource.set(source, (perSource.get(source) ?? 0) + 1);
    if (perSource.get(source) <= SHOWN_VIOLATIONS) console.log(`VIOLATION ${violation}`);
  }
  console.log(`${violations.length} violations. The timeline is in ${path}`);
  process.exit(violations.length > 0 ? 1 : 0);
}

function number(min, max) {
  return (text) => {
    if (text.trim() !== '' && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a number from ${min} to ${max}.`);
  };
}

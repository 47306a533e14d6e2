// The workloads with several owners. All append to one plain file under `mmpctl run`, while an operator changes the
// pool and notes in the same file what must hold from there on. So the judge needs neither a clock nor our status.
import { appendFileSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { seconds } from '../../src/protocol/words.ts';
import { checkSharedLedger } from './ledger.ts';
import { signal } from './processes.ts';
import { runWriter } from './using.ts';

const WITNESS = 2;
const WRITER_PAUSE_MS = 40;
/** Without reservations and watchdogs, an eviction that has taken the node's place may still fail with this. */
const ONLY_UNPROVEN = /cannot write: the pool has no reservations/;
const JOIN_LIMIT_MS = 100_000;

function sharing({ owners, operatorRestMs, ...traits }) {
  return {
    gate: 'none',
    disksMiB: () => [4, 4, 4],
    spec: ([first, second, third]) => [`--owners=${owners[0]}`, 'mirror', first, second, 'witness', third],
    faults: { beyondLimits: [{ name: 'freeze all but the writer', kind: 'process', weight: 1, inflict: overstay }] },
    prepare(arena) {
      /** `lull`: the node that is to get the pool alone, while the others hold off. `suspects` may be evicted. */
      Object.assign(arena, { owners: owners[0], lull: undefined, suspects: new Set() });
      mark(arena, `owners ${owners[0]}`);
    },
    async hold(arena, node, { stop, ...terms }) {
      while (arena.lull && arena.lull !== node && !stop?.aborted) await sleep(20);
      if (stop?.aborted) return;
      const isExclusive = stop && (arena.lull === node || arena.random.chance(0.2 / traits.nodes));
      if (isExclusive) mark(arena, `exclusive ${terms.owner}`);
      const flags = isExclusive ? ['--exclusive'] : [];
      await runWriter(arena, node, { ...terms, flags, pauseMs: WRITER_PAUSE_MS });
    },
    async operate(arena, { rest, stop }) {
      const { random } = arena;
      // Each deed has its turn, so that a short torture has them all.
      async function inTurns(deeds) {
        for (let turn = random.below(deeds.length); !stop.aborted; turn++) {
          await rest(random.between(0, operatorRestMs));
          if (!stop.aborted) await deeds[turn % deeds.length](arena, { rest, stop });
        }
      }
      await Promise.all([
        inTurns([evict, evictEachOther]),
        inTurns([changeVoters, (it) => resize(it, owners), comment, makeRoomForOne]),
      ]);
    },
    async mend(arena) {
      const { bystander, pool, suspects } = arena;
      const where = bystander.deviceArgs();
      if (suspects.delete(bystander)) await bystander.ok('readmit', pool, bystander.name, ...where);
      for (const { name } of suspects) {
        mark(arena, `readmit ${name}`);
        await bystander.ok('readmit', pool, name, ...where);
      }
      await bystander.ok('online', pool, bystander.disks[WITNESS].path, ...where);
    },
    judge(arena) {
      const { violations, mostWriters, exclusiveWriters } = verdictOn(arena);
      arena.journal.count(`${traits.name} writers at once, at most`, mostWriters);
      arena.journal.count(`${traits.name} exclusive ownerships`, exclusiveWriters);
      return violations;
    },
    ...traits,
  };
}

export const shared = sharing({
  name: 'shared',
  nodes: 4,
  owners: [2, 3],
  intervalMs: 500,
  faultGapMs: 2400,
  operatorRestMs: 4000,
});

/** It has two nodes more than places, so that there can be too many writers. */
export const crowd = sharing({
  name: 'crowd',
  nodes: 18,
  owners: [16, 15],
  intervalMs: 1000,
  ownershipMs: [5000, 40_000],
  restMs: 3000,
  operatorRestMs: 30_000,
  isOptional: true,
  begin: joinAtOnce,
});

/** Before any fault, as many nodes as there are places begin together. All must get one at the first attempt. */
async function joinAtOnce(arena) {
  const { journal, workload, owners } = arena;
  const joiners = arena.nodes.slice(0, owners);
  const startMs = performance.now();
  let hasEnded = false;
  const runs = joiners.map(async (node) => {
    const owner = `${node.name}.${++node.attempts}`;
    await runWriter(arena, node, { owner, durationMs: JOIN_LIMIT_MS, pauseMs: WRITER_PAUSE_MS });
    hasEnded = true;
  });
  while (!hasEnded && verdictOn(arena).mostWriters < owners) await sleep(100);
  if (hasEnded) journal.violate(workload.name, `of ${owners} nodes that joined at once, not all came to write`);
  else console.log(`${workload.name}: ${owners} nodes joined at once in ${seconds(performance.now() - startMs)}`);
  let isOver = false;
  void Promise.allSettled(runs).then(() => (isOver = true));
  for (; !isOver; await sleep(100)) stopWriters(joiners);
  await Promise.all(runs);
}

async function evict(arena, pace) {
  const [node, victim] = twoNodes(arena);
  // The node's own import may end before the lock is free.
  if (!(await evictBy(arena, node, victim)) && !pace.stop.aborted) await evictBy(arena, arena.bystander, victim);
  await readmitLater(arena, [victim], pace);
}

async function evictEachOther(arena, pace) {
  const [one, other] = twoNodes(arena);
  await Promise.all([evictBy(arena, one, other), evictBy(arena, other, one)]);
  await readmitLater(arena, [one, other], pace);
}

async function evictBy(arena, node, victim) {
  arena.suspects.add(victim);
  const { code, stderr } = await order(arena, node, 'evict', arena.pool, victim.name);
  if (code !== 0 && !ONLY_UNPROVEN.test(stderr)) return false;
  mark(arena, `evicted ${victim.name} ${node.name}`);
  arena.journal.count(`${arena.workload.name} evictions`);
  return true;
}

async function readmitLater(arena, victims, { rest, stop }) {
  await rest(arena.random.between(2, 6) * arena.workload.intervalMs);
  for (const victim of victims) {
    mark(arena, `readmit ${victim.name}`);
    const isDone = await insist(arena, stop, () => ['readmit', arena.pool, victim.name]);
    if (isDone) arena.suspects.delete(victim);
  }
}

/** A higher number may count from the first write on, and a lower one only once the command has succeeded. */
async function resize(arena, choices) {
  const owners = choices.find((each) => each !== arena.owners);
  const note = () => mark(arena, `owners ${(arena.owners = owners)}`);
  if (owners > arena.owners) note();
  const { code } = await order(arena, arena.random.pick(readyNodes(arena)), 'set', `owners=${owners}`, arena.pool);
  if (code === 0) note();
}

async function changeVoters(arena, { rest, stop }) {
  const node = arena.random.pick(readyNodes(arena));
  await order(arena, node, 'offline', arena.pool, node.disks[WITNESS].path);
  await rest(arena.random.between(0, 4) * arena.workload.intervalMs);
  await insist(arena, stop, ({ disks }) => ['online', arena.pool, disks[WITNESS].path]);
}

async function comment(arena) {
  const { random, pool, nodes } = arena;
  await Promise.all(
    twoNodes(arena).map((node) => order(arena, node, 'set', `comment=${random.pick(nodes).name}`, pool)),
  );
}

/** The owners leave, and come back while one node is importing the pool for itself. */
async function makeRoomForOne(arena, { rest, stop }) {
  const node = (arena.lull = arena.random.pick(arena.nodes));
  const others = arena.nodes.filter((each) => each !== node);
  while (!stop.aborted && others.some(({ command }) => command)) {
    stopWriters(others);
    await rest(100);
  }
  const { attempts } = node;
  while (!stop.aborted && node.attempts === attempts) {
    stopWriters([node]);
    await rest(100);
  }
  await rest(arena.random.between(0, 4) * arena.workload.intervalMs);
  arena.lull = undefined;
}

/** Nothing is left that could stop this writer, until the judge has noticed. */
async function overstay({ arena, node, begin, until, end }) {
  const guards = [node.holder(), node.helper(), node.supervisor()];
  if (!node.writer() || guards.includes(undefined) || arena.nodes.some((it) => it !== node && it.afflicted.size))
    return;
  begin();
  for (const guard of guards) signal(guard, 'SIGSTOP');
  await until(() => !node.writer() || verdictOn(arena).violations.length > 0);
  if (node.writer()) end();
  for (const guard of guards) signal(guard, 'SIGCONT');
}

/** The node's holder carries it out if there is one, and otherwise the command itself. */
async function order({ journal, workload }, node, ...args) {
  journal.note(node.name, `ORDER ${args.join(' ')}`);
  const result = await node.attempt(...args, ...(node.holder() ? [] : node.deviceArgs()));
  journal.count(`${workload.name} orders: ${args[0]} ${result.code === 0 ? 'succeeded' : 'failed'}`);
  return result;
}

async function insist(arena, stop, argsFor) {
  while (!stop.aborted) {
    const node = arena.random.pick(readyNodes(arena));
    if ((await order(arena, node, ...argsFor(node))).code === 0) return true;
    await sleep(arena.workload.intervalMs);
  }
  return false;
}

/** A node that is importing the pool takes no orders. */
function readyNodes({ nodes, bystander }) {
  return [bystander, ...nodes.filter((node) => node.writer())];
}

/** The second is one that writes, if any does. */
function twoNodes(arena) {
  const { random, nodes } = arena;
  const ready = readyNodes(arena);
  const second = random.pick(ready.length > 1 ? ready.slice(1) : nodes);
  return [random.pick(ready.filter((node) => node !== second)), second];
}

function stopWriters(nodes) {
  for (const writer of nodes.flatMap((node) => node.writer() ?? [])) signal(writer, 'SIGKILL');
}

function mark({ ledgerPath, journal, workload }, text) {
  appendFileSync(ledgerPath, `# ${text}\n`);
  journal.note(workload.name, `MARK ${text}`);
}

function verdictOn({ ledgerPath }) {
  return checkSharedLedger(readFileSync(ledgerPath, 'latin1'));
}

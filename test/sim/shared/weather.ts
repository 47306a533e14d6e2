// The kinds of weather that the history of a shared pool begins with.
import { IO_TIMEOUT_MS } from '../../../src/protocol/timing.ts';
import { LUN_TROUBLES } from '../lun-troubles.ts';
import type { Stage } from '../stage.ts';
import { ambush, strike, TROUBLES } from '../troubles.ts';
import { ask, COMMANDS, evictNode, follow } from './commands.ts';
import type { Sharer } from './sharer.ts';

const KNOCKOUTS = ['crash', 'pause', 'pause', 'slow, then hung', 'failing, then late', 'split view', 'hung disk'];
const CHANGES = ['attach', 'add', 'replace', 'detach', 'offline and online', 'attach a disk that one owner lacks'];
const NARROWINGS = ['import exclusively', 'set owners'];

const sharersOf = ({ contenders }: Stage) => contenders as Sharer[];

/** A watchdog proves nothing of a machine whose clock stands still, so only nodes without one sleep. */
function hit(stage: Stage, victim: Sharer, troubles: readonly string[]): void {
  const { random, hasLuns } = stage.sim;
  if (random.chance(hasLuns ? 0.4 : 0.85)) return strike(stage, victim, troubles);
  const name = !hasLuns
    ? 'stopped clock'
    : random.pick(['stopped clock', 'stopped clock', 'late data', 'late data', 'new path', 'slow command']);
  if (name === 'stopped clock' && victim.node.hasWatchdog) return;
  stage.sim.count(`trouble: ${name}`);
  LUN_TROUBLES[name]!(stage, victim);
}

async function fill(stage: Stage, sharers = sharersOf(stage)): Promise<void> {
  for (const sharer of sharers) stage.later(stage.sim.random.pick([0, stage.span(1)]), () => sharer.start());
  await stage.sim.advance(stage.intervalMs);
  await stage.sim.advance(8 * stage.intervalMs, () => !sharers.some(({ importing }) => importing));
}

/** Anything at any time, of some kinds. */
export async function blowStorm(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const sharers = sharersOf(stage);
  const someOf = (names: string[], share: number) => [random.pick(names), ...names.filter(() => random.chance(share))];
  const [troubles, commands] = [someOf(Object.keys(TROUBLES), 0.3), someOf(Object.keys(COMMANDS), 0.3)];
  const lengthMs = random.between(6, 16) * stage.intervalMs;
  const often = (count: number, action: (sharer: Sharer) => void) => {
    for (let left = count; left > 0; left--)
      stage.later(random.between(0, lengthMs), () => action(random.pick(sharers)));
  };
  sim.count('weather: storm');
  for (const sharer of sharers) stage.later(random.between(0, 5), () => sharer.start());
  often(1 + random.below(4), (sharer) => hit(stage, sharer, troubles));
  often(random.below(2), (sharer) => damagePlace(stage, sharer));
  often(1 + random.below(4), (sharer) => sharer.start(random.chance(0.3) ? stage.span(8) : 0));
  often(1 + random.below(4), (sharer) => {
    ask(stage, sharer, commands);
    if (random.chance(0.4)) ambush(stage, sharer, troubles, 30);
  });
  await sim.advance(lengthMs);
}

/** The members change, while owners stall and others join that see other disks. */
export async function blowChanges(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const sharers = sharersOf(stage);
  sim.count('weather: changes');
  await fill(stage, sharers.slice(1));
  for (let round = 0; round < 2; round++) {
    const [changer, other] = [random.pick(sharers), random.pick(sharers)];
    if (other !== changer && random.chance(0.6)) stage.later(stage.span(2), () => hit(stage, other, KNOCKOUTS));
    ask(stage, changer, CHANGES);
    if (random.chance(0.3)) ambush(stage, changer, KNOCKOUTS, 40);
    for (const sharer of sharers) stage.later(stage.span(8), () => sharer.start());
    await sim.advance(stage.span(12));
  }
}

/** Nodes join at the very moment at which another takes places away, or is of another cluster. */
export async function blowRaces(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const sharers = sharersOf(stage);
  sim.count('weather: races');
  for (let round = 0; round < 3; round++) {
    const narrower = random.pick(sharers);
    for (const sharer of sharers.filter((each) => each !== narrower)) {
      stage.later(random.between(0, random.pick([10, 60])), () => {
        sharer.start();
        // Between its look at the labels and its claim.
        const { process } = sharer;
        if (random.chance(0.5))
          process?.beforeStep(1 + random.below(8 * sim.media.length), () => process.pause(stage.span(2)));
      });
    }
    ask(stage, narrower, NARROWINGS);
    await sim.advance(stage.span(6));
    for (const sharer of sharers) {
      if (sim.hasLuns && random.chance(0.3)) LUN_TROUBLES['late data']!(stage, sharer);
      if (random.chance(0.8)) ask(stage, sharer, ['export']);
      else hit(stage, sharer, KNOCKOUTS);
    }
    await sim.advance(stage.span(1));
  }
}

/** Nodes that have lost each other fence each other. */
export async function blowDuels(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const [one, other, ...bystanders] = sharersOf(stage) as [Sharer, Sharer, ...Sharer[]];
  sim.count('weather: duels');
  await fill(stage, random.chance(0.8) ? [other, one, ...bystanders] : [other]);
  if (random.chance(0.6)) hit(stage, other, KNOCKOUTS);
  if (bystanders[0] && random.chance(0.3)) stage.later(stage.span(4), () => bystanders[0]!.start());
  await sim.advance(stage.span(random.pick([0, 1, 7])));
  for (const [evictor, victim] of [
    [one, other],
    [other, one],
  ] as const) {
    for (const delayMs of [random.between(0, random.pick([1, stage.intervalMs])), stage.span(14)]) {
      stage.later(delayMs, () => {
        follow(stage, evictor, `evict ${victim.node.name}`, evictNode(stage, evictor, victim.node));
        if (random.chance(0.15)) ambush(stage, evictor, KNOCKOUTS, 30);
      });
    }
    stage.later(stage.span(16), () => victim.start());
    if (random.chance(0.3)) stage.later(stage.span(16), () => ask(stage, evictor, ['export']));
  }
  await sim.advance(18 * stage.intervalMs);
}

/** The storage stalls the writes of an owner that then exports, or is evicted by a node that does not see every leg. */
export async function blowLateWrites(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const [victim, other, ...bystanders] = sharersOf(stage) as [Sharer, Sharer, ...Sharer[]];
  sim.count('weather: late writes');
  await fill(stage, [victim, ...bystanders]);
  const stalledMs = random.pick([16 * stage.intervalMs, 3 * IO_TIMEOUT_MS]);
  const data = victim.holder?.data;
  const luns = data?.openLuns ?? [];
  for (const lun of luns)
    for (let part = 1; part <= 12; part++) data!.write(lun, { stalledMs: (stalledMs * part) / 12 });
  if (luns.length < 2 || random.chance(0.2)) {
    ask(stage, victim, ['export']);
    await sim.advance(stalledMs / 2, () => !victim.holder?.process.alive);
    other.start();
  } else {
    other.node.setLinks('down', [random.pick(luns).medium]);
    follow(stage, other, `evict ${victim.node.name}`, evictNode(stage, other, victim.node));
  }
  await sim.advance(stalledMs);
}

/** Whatever one node does or suffers, the others must not notice. */
export async function blowNeighbour(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const [unlucky, ...others] = sharersOf(stage) as [Sharer, ...Sharer[]];
  sim.count('weather: one bad node');
  await fill(stage, others);
  const owners = others.flatMap(({ holder }) => (holder?.serving ? holder : []));
  let hasLapsed = false;
  for (const { ownership } of owners) ownership.listen(({ kind }) => (hasLapsed ||= kind === 'suspended'));
  for (let round = 0; round < 4; round++) {
    unlucky.wantsAll = random.chance(0.2);
    unlucky.start();
    await sim.advance(stage.span(2));
    if (random.chance(0.5)) ask(stage, unlucky, ['export', 'set', 'attach']);
    if (random.chance(0.5)) ambush(stage, unlucky, ['crash', 'pause'], 30);
    else strike(stage, unlucky, ['crash', 'pause', 'slow, then hung']);
    await sim.advance(stage.span(4));
  }
  if (hasLapsed || owners.some(({ serving }) => !serving))
    sim.fail('no outage for a small reason', 'an owner has lapsed');
}

function damagePlace({ sim }: Stage, { holder }: Sharer): void {
  const { random } = sim;
  const [medium, place] = [random.pick(sim.media), holder?.ownership.place ?? random.below(4)];
  for (let left = random.pick([1, 1, 3, 12]); left > 0; left--) medium.putInPlace(place, random.below(6), undefined);
  sim.log('', `${medium.path}: place ${place} is damaged`);
  sim.count('trouble: damaged place');
}

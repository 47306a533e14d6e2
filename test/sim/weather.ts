// The kinds of weather that a history begins with.
import { BlockFactory } from '../../src/protocol/block-factory.ts';
import { acquireDisks } from '../../src/protocol/claim-new-disks.ts';
import type { Contender } from './contender.ts';
import type { LinkMode } from './link.ts';
import type { Medium } from './medium.ts';
import { ask, OPERATIONS } from './operations.ts';
import type { SimProcess } from './process.ts';
import { CALM_MS, type Stage } from './stage.ts';
import { ambush, strike, TROUBLES } from './troubles.ts';

const BAD_LINKS: readonly LinkMode[] = ['down', 'read-only', 'hung', 'writes-hang', 'slow', 'flaky'];
const STALLS = ['pause', 'failing disk', 'hung disk', 'slow disk', 'flaky disk'];
const KNOCKOUTS = [
  'crash',
  'crash',
  'pause',
  'pause',
  'slow, then hung',
  'failing, then late',
  'split view',
  ...STALLS,
];
const ALL_OPERATIONS = [...Object.keys(OPERATIONS), 'export', 'set', 'change the interval', 'offline and online'];

/** Anything at any time. Each storm has only some kinds of trouble, so that rare ones are not drowned by the rest. */
export async function blowStorm(stage: Stage): Promise<void> {
  const { sim, contenders } = stage;
  const { random } = sim;
  const someOf = (names: string[], share: number) => [random.pick(names), ...names.filter(() => random.chance(share))];
  const troubles = someOf(Object.keys(TROUBLES), 0.35);
  const operations = someOf(ALL_OPERATIONS, 0.2);
  const lengthMs = random.between(8, 20) * stage.intervalMs;
  const start = (contender: Contender) => {
    contender.start(random.chance(0.5) ? stage.span(12) : 0);
    if (random.chance(0.15)) ambush(stage, contender, troubles, 16);
  };
  const often = (count: number, action: () => void) => {
    for (let left = count; left > 0; left--) stage.later(random.between(0, lengthMs), action);
  };

  sim.count('weather: storm');
  start(contenders[0]!);
  if (random.chance(0.2)) for (const contender of contenders) stage.later(random.between(0, 5), () => start(contender));
  often(1 + random.below(6), () => strike(stage, stage.victim(), troubles));
  often(1 + random.below(4), () => start(random.pick(contenders)));
  often(random.below(2), () => contenders.forEach(start));
  if (random.chance(0.25)) often(2, () => random.pick(contenders).standBy(stage.span(12)));
  often(random.below(5), () => {
    const victim = stage.victim();
    if (random.chance(0.4)) ambush(stage, victim, troubles, 12);
    ask(stage, victim, operations);
  });
  await sim.advance(lengthMs);
}

/** One owner after another is knocked out at a bad moment, by rivals that lie in wait and see other disks. */
export async function blowCoups(stage: Stage): Promise<void> {
  const { sim, contenders } = stage;
  const { random } = sim;
  const narrowView = ({ node }: Contender, modes: readonly LinkMode[]) => {
    node.setLinks('ok');
    const lost = Array.from({ length: random.pick([0, 1, 1, 1, 1, 2]) }, () => random.pick(sim.media));
    const mode = random.pick(modes);
    if (mode === 'blind spot' || sim.media.length > 1) node.setLinks(mode, lost);
  };

  sim.count('weather: coups');
  let rivals = [contenders[0]!];
  for (let round = 0; round < 3; round++) {
    const before = sim.checker.holders.length;
    for (const rival of rivals) {
      if (round > 0 || random.chance(0.3)) narrowView(rival, ['down', 'down', 'down', 'down', 'hung', 'blind spot']);
      rival.start(8 * stage.intervalMs);
      if (random.chance(0.1)) ambush(stage, rival, KNOCKOUTS, 24);
    }
    const decided = () => sim.checker.holders.length > before || !rivals.some((rival) => rival.importing);
    await sim.advance(8 * stage.intervalMs, decided);
    if (round === 2) return;

    const victim = contenders.find(({ holder }) => holder?.serving) ?? rivals[0]!;
    if (random.chance(0.5)) narrowView(victim, ['down', 'read-only', 'writes-hang']);
    if (random.chance(0.7)) {
      if (random.chance(0.3)) ambush(stage, victim, KNOCKOUTS, 8);
      ask(stage, victim, ALL_OPERATIONS);
    }
    await sim.advance(stage.span(random.pick([0.2, 0.2, 2, 7])));
    strike(stage, victim, KNOCKOUTS);
    const others = contenders.filter((contender) => contender !== victim);
    rivals = random.chance(0.7) ? [random.pick(others)] : others;
  }
}

/** One bad disk of a redundant pool, short stalls, damaged blocks and rivals that knock: the owner must not notice. */
export async function blowBreeze(stage: Stage): Promise<void> {
  const { sim, contenders, intervalMs } = stage;
  const { random } = sim;
  sim.count('weather: mild');
  contenders[0]?.start();
  await sim.until(() => stage.owner !== undefined);
  const owner = stage.owner!;
  const bad = random.pick(sim.media);
  for (let round = 0; round < 8; round++) {
    const mode = random.pick<LinkMode>(['ok', ...BAD_LINKS]);
    const how = { lagMs: stage.span(8), share: random.fraction() };
    if (random.chance(0.4)) owner.process.node.setLinks(mode, [bad], how);
    if (random.chance(0.3)) owner.process.pause(random.between(0, owner.ownership.intervalMs));
    if (random.chance(0.3)) strike(stage, contenders[0]!, ['bit flip']);
    if (random.chance(0.3)) random.pick(contenders).start();
    await sim.advance(random.between(1, 3) * Math.max(intervalMs, owner.ownership.intervalMs));
  }
  if (sim.seen.has('suspension') || !owner.serving)
    sim.fail('no outage for a small reason', 'the owner lost its lease');
}

/** The owner loses sight of one disk again and again, and another pool claims it whenever it looks free. */
export async function blowThefts(stage: Stage): Promise<void> {
  const { sim, intervalMs } = stage;
  const { random } = sim;
  const victim = stage.contenders[0]!;
  sim.count('weather: thefts');
  victim.start();
  await sim.until(() => stage.owner !== undefined);
  const prey = random.pick(stage.owner!.ownership.config.groups.flatMap(({ members }) => members));
  const medium = sim.media.find(({ path }) => path === prey.path)!;
  const spoil = (modes: readonly LinkMode[]) =>
    victim.node.setLinks(random.pick(modes), [medium], { lagMs: stage.span(6), share: random.fraction() });
  for (let round = 0; round < 3; round++) {
    if (random.chance(0.3)) ask(stage, victim, ['change the interval']);
    await sim.advance(stage.span(3));
    const thief = steal(stage, medium);
    spoil(BAD_LINKS);
    if (random.chance(0.3)) stage.later(stage.span(4), () => strike(stage, victim, STALLS));
    // The worst time for the disk to come back is when the thief's wait is about to end.
    await sim.advance(random.between(2, 5) * intervalMs);
    spoil(['writes-hang', 'writes-hang', 'slow', 'hung', 'ok']);
    if (random.chance(0.5)) stage.later(stage.span(2), () => ask(stage, victim, ['set', 'set', 'export']));
    await sim.advance(stage.span(3));
    spoil(['ok']);
    await sim.advance(stage.span(4));
    thief.kill();
    await sim.advance(stage.span(8));
  }
}

/** Checks and claims a disk as `create --force` does. It stops short of the labels, so that the calm can undo it. */
function steal(stage: Stage, medium: Medium): SimProcess {
  const { sim } = stage;
  const process = sim.node('t', sim.random.pick(stage.contenders).node.rate).spawn();
  const { world } = process;
  const guid = sim.random.guid();
  const pool = { guid: sim.random.guid(), generation: 0 };
  const terms = { admit() {}, blockFactory: () => new BlockFactory(world, 1, pool, stage.intervalMs) };
  const theft = process.run(async () => {
    const disks = new Map([[guid, process.open(medium)]]);
    const { lease } = await acquireDisks(world, disks, terms, { ownerUntilMs: Infinity });
    process.log(`has claimed ${medium.path} for another pool`);
    sim.checker.diskTaken(medium, process.node.trueMs(lease.untilMs));
  });
  void stage.attempt(theft);
  return process;
}

/** Stalls of any length, and no rival: the owner must come back by itself. */
export async function blowStall(stage: Stage): Promise<void> {
  const { sim } = stage;
  const lone = stage.contenders[0]!;
  sim.count('weather: stalls, and no rival');
  lone.start();
  await sim.until(() => stage.owner !== undefined);
  const owner = stage.owner!;
  for (let round = 0; round < 4; round++) {
    strike(stage, lone, STALLS);
    await sim.advance(stage.span(6));
  }
  stage.heal();
  await sim.advance(CALM_MS, () => owner.serving);
  if (!owner.serving) sim.fail('a stall heals by itself', `the owner is ${owner.ownership.state.kind}`);
}

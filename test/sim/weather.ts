// What goes wrong, and when. Each storm has only some kinds of trouble, so that rare ones are not drowned by the rest.
import { LABELS_PER_DEVICE, SLOTS_PER_DEVICE } from '../../src/protocol/ports.ts';
import type { Contender } from './contender.ts';
import type { LinkMode } from './link.ts';
import { OPERATIONS, raceForSpare } from './operations.ts';
import { CALM_MS, type Stage } from './stage.ts';

type Trouble = (stage: Stage, victim: Contender) => void;

const BAD_LINKS: readonly LinkMode[] = ['down', 'read-only', 'hung', 'writes-hang', 'slow', 'flaky'];

const STALLS = ['pause', 'failing disk', 'hung disk', 'slow disk', 'flaky disk'];

const TROUBLES: Record<string, Trouble> = {
  crash: (_stage, victim) => victim.crash(),
  pause: (stage, victim) => victim.process?.pause(stage.span(10)),
  'failing disk': (stage, victim) => spoilLinks(stage, victim, ['down', 'read-only']),
  'hung disk': (stage, victim) => spoilLinks(stage, victim, ['hung', 'writes-hang']),
  'slow disk': (stage, victim) => spoilLinks(stage, victim, ['slow']),
  'flaky disk': (stage, victim) => spoilLinks(stage, victim, ['flaky']),
  'blind spot': (stage) => spoilLinks(stage, stage.sim.random.pick(stage.contenders), ['blind spot']),
  'split view': splitView,
  'bit flip': flipBits,
  'bad sector': ({ sim }) => {
    const [medium, slot] = [sim.random.pick(sim.media), sim.random.below(SLOTS_PER_DEVICE)];
    sim.log('', `${medium.path}: slot ${slot} cannot be read`);
    medium.badSlots.add(slot);
  },
};

export async function blowStorm(stage: Stage): Promise<void> {
  const { sim, contenders } = stage;
  const { random } = sim;
  const troubles = someOf(stage, Object.keys(TROUBLES), 0.35);
  const operations = someOf(stage, [...Object.keys(OPERATIONS), 'export', 'set', 'change the interval'], 0.2);
  const lengthMs = random.between(10, 24) * stage.intervalMs;
  const strike = (victim: Contender) => {
    const name = random.pick(troubles);
    sim.count(name);
    TROUBLES[name]?.(stage, victim);
  };
  /** Aims at the gap between two writes, which a blow at a random time seldom finds. */
  const ambush = (victim: Contender, writes: number) => {
    const nth = 1 + random.below(writes * sim.media.length);
    if (random.chance(0.3)) victim.process?.crashAtWrite(nth, random.pick(['lands', 'torn', 'lost']));
    else victim.process?.beforeWrite(nth, () => strike(victim));
  };
  const start = (contender: Contender) => {
    contender.start(random.chance(0.5) ? stage.span(12) : 0);
    if (random.chance(0.15)) ambush(contender, 16);
  };
  const often = (count: number, action: () => void) => {
    for (let left = count; left > 0; left--) stage.later(random.between(0, lengthMs), action);
  };

  for (const { node } of contenders) {
    const latencyMs = random.pick([0.2, 1, 1, stage.intervalMs / 50]);
    const instantShare = random.pick([0, 0.8, 0.9, 0.9]);
    for (const medium of sim.media) {
      Object.assign(node.link(medium), { latencyMs: latencyMs * random.pick([1, 1, 2]), instantShare });
    }
  }
  const spares = sim.media[0]?.label?.config?.spares ?? [];
  if (spares.length > 0) stage.addNeighbour(spares);
  start(contenders[0]!);
  if (random.chance(0.2)) for (const contender of contenders) stage.later(random.between(0, 5), () => start(contender));
  often(1 + random.below(6), () => strike(stage.victim()));
  often(2 + random.below(5), () => start(random.pick(contenders)));
  often(random.below(2), () => contenders.forEach(start));
  if (random.chance(0.25)) often(2, () => random.pick(contenders).standBy(stage.span(12)));
  often(random.below(5), () => {
    const victim = stage.victim();
    if (!victim.holder?.process.alive || victim.holder.process.paused) return;
    if (random.chance(0.4)) ambush(victim, 12);
    const name = spares.length > 0 && random.chance(0.5) ? 'activate a spare' : random.pick(operations);
    victim.holder.process.log(`is asked for: ${name}`);
    const outcome = (OPERATIONS[name] ?? raceForSpare)(stage, victim.holder);
    if (outcome) void stage.attempt(outcome.then(() => sim.count(`operation: ${name}`)));
  });
  await sim.advance(lengthMs);
}

/** One bad disk of a redundant pool, short stalls, damaged blocks and rivals that knock: the owner must not notice. */
export async function blowBreeze(stage: Stage): Promise<void> {
  const { sim, contenders, intervalMs } = stage;
  const { random } = sim;
  sim.count('mild weather');
  contenders[0]?.start();
  await sim.until(() => stage.owner !== undefined);
  const owner = stage.owner!;
  const bad = random.pick(sim.media);
  for (let round = 0; round < 8; round++) {
    const mode = random.pick<LinkMode>(['ok', ...BAD_LINKS]);
    const how = { lagMs: stage.span(8), share: random.fraction() };
    if (random.chance(0.4)) owner.process.node.setLinks(mode, [bad], how);
    if (random.chance(0.3)) owner.process.pause(random.between(0, owner.tenure.intervalMs));
    if (random.chance(0.3)) flipBits(stage);
    if (random.chance(0.3)) random.pick(contenders).start();
    await sim.advance(random.between(1, 3) * Math.max(intervalMs, owner.tenure.intervalMs));
  }
  if (sim.seen.has('suspension') || !owner.serving)
    sim.fail('no outage for a small reason', 'the owner lost its lease');
}

/** Stalls of any length, and no rival: the owner must come back by itself. */
export async function blowStall(stage: Stage): Promise<void> {
  const { sim } = stage;
  const lone = stage.contenders[0]!;
  sim.count('stalls without a rival');
  lone.start();
  await sim.until(() => stage.owner !== undefined);
  const owner = stage.owner!;
  for (let round = 0; round < 4; round++) {
    TROUBLES[sim.random.pick(STALLS)]?.(stage, lone);
    await sim.advance(stage.span(6));
  }
  stage.heal();
  await sim.advance(CALM_MS, () => owner.serving);
  if (!owner.serving) sim.fail('a stall heals by itself', `the owner is ${owner.tenure.state.kind}`);
}

function someOf({ sim: { random } }: Stage, names: readonly string[], share: number): string[] {
  return [random.pick(names), ...names.filter(() => random.chance(share))];
}

function spoilLinks(stage: Stage, victim: Contender, modes: readonly LinkMode[]): void {
  const { random, media } = stage.sim;
  const spoilt = random.pick([[...media], [random.pick(media)], media.filter(() => random.chance(0.5))]);
  const mode = random.pick(modes);
  const lagging = mode === 'slow' || mode === 'flaky';
  const how = lagging ? { lagMs: stage.span(random.pick([3, 10])), share: random.pick([0.05, 0.3, 1]) } : undefined;
  const victims = random.chance(0.2) ? stage.contenders : [victim];
  for (const { node } of victims) node.setLinks(mode, spoilt, how);
  stage.later(stage.span(16), () => victims.forEach(({ node }) => node.setLinks('ok', spoilt)));
}

/** Each disk is lost to the victim, to all the others, or to nobody. */
function splitView(stage: Stage, victim: Contender): void {
  const { random, media } = stage.sim;
  const sides = media.map(() => random.pick(['victim', 'victim', 'others', 'others', 'both']));
  const healAfterMs = stage.span(24);
  for (const contender of stage.contenders) {
    const lost = media.filter((_medium, at) => sides[at] === (contender === victim ? 'others' : 'victim'));
    contender.node.setLinks(random.pick(['down', 'down', 'hung']), lost);
    stage.later(healAfterMs, () => contender.node.setLinks('ok', lost));
  }
}

function flipBits({ sim }: Stage): void {
  const { random } = sim;
  const medium = random.pick(sim.media);
  // A disk with no label left is dead, and no calm brings it back.
  if (random.chance(0.2) && medium.view(medium.spanBytes).labels.every(Boolean)) {
    const copy = random.below(LABELS_PER_DEVICE);
    sim.log('', `${medium.path}: label ${copy} is damaged`);
    return medium.putLabel(copy, undefined);
  }
  for (let left = random.pick([1, 1, 3, SLOTS_PER_DEVICE]); left > 0; left--) {
    const slot = random.below(SLOTS_PER_DEVICE);
    sim.log('', `${medium.path}: slot ${slot} is damaged`);
    medium.putBlock(slot, undefined);
  }
}

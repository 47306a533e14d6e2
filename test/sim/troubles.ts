// What can go wrong.
import { LABELS_PER_DEVICE, SLOTS_PER_DEVICE } from '../../src/protocol/ports.ts';
import type { Contender } from './contender.ts';
import type { LinkMode } from './link.ts';
import type { Stage } from './stage.ts';

type Trouble = (stage: Stage, victim: Contender) => void;

export const TROUBLES: Record<string, Trouble> = {
  crash: (_stage, victim) => victim.crash(),
  pause: (stage, victim) => victim.process?.pause(stage.span(12)),
  'failing disk': (stage, victim) => spoilLinks(stage, victim, ['down', 'read-only']),
  'hung disk': (stage, victim) => spoilLinks(stage, victim, ['hung', 'writes-hang']),
  'slow disk': (stage, victim) => spoilLinks(stage, victim, ['slow']),
  'flaky disk': (stage, victim) => spoilLinks(stage, victim, ['flaky']),
  'slow, then hung': lastGasp,
  'failing, then late': lateGasp,
  'blind spot': (stage) => spoilLinks(stage, stage.sim.random.pick(stage.contenders), ['blind spot']),
  'split view': splitView,
  'bit flip': flipBits,
  'bad sector': ({ sim }) => {
    const [medium, slot] = [sim.random.pick(sim.media), sim.random.below(SLOTS_PER_DEVICE)];
    sim.log('', `${medium.path}: slot ${slot} cannot be read`);
    medium.badSlots.add(slot);
  },
};

export function strike(stage: Stage, victim: Contender, troubles: readonly string[]): void {
  const name = stage.sim.random.pick(troubles);
  stage.sim.count(`trouble: ${name}`);
  TROUBLES[name]?.(stage, victim);
}

/** Aims at one of the next writes, because a blow at a random time seldom falls between two of them. */
export function ambush(stage: Stage, victim: Contender, troubles: readonly string[], writesPerDisk: number): void {
  const { random, media } = stage.sim;
  const nth = 1 + random.below(writesPerDisk * media.length);
  if (random.chance(0.3)) victim.process?.crashAtWrite(nth, random.pick(['lands', 'torn', 'lost']));
  else victim.process?.beforeWrite(nth, () => strike(stage, victim, troubles));
}

/** The next beat takes as long as a lease allows, and is the last. */
function lastGasp(stage: Stage, { node, holder }: Contender): void {
  const { media } = stage.sim;
  const intervalMs = holder?.ownership.intervalMs ?? stage.intervalMs;
  holder?.process.beforeWrite(1, () => {
    node.setLinks('slow', media, { lagMs: 2.5 * intervalMs });
    stage.later(2, () => node.setLinks('hung'));
    stage.later(stage.span(16), () => node.setLinks('ok'));
  });
}

/** One beat fails, and the next lands about when a rival's wait is over. */
function lateGasp(stage: Stage, { node, holder }: Contender): void {
  const intervalMs = holder?.ownership.intervalMs ?? stage.intervalMs;
  holder?.process.beforeWrite(1, () => {
    stage.later(0.5 * intervalMs, () => node.setLinks('read-only'));
    stage.later(1.5 * intervalMs, () => node.setLinks('writes-hang'));
    stage.later(stage.sim.random.between(3.5, 5.5) * intervalMs, () => node.setLinks('ok'));
  });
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

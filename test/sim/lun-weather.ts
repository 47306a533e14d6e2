// Weather for the histories with reservations.
import { IO_TIMEOUT_MS } from '../../src/protocol/timing.ts';
import type { Contender } from './contender.ts';
import { LUN_TROUBLES } from './lun-troubles.ts';
import { ask } from './operations.ts';
import type { Stage } from './stage.ts';

const NAMES = Object.keys(LUN_TROUBLES);
const LOST_KEYS = ['forgotten keys', 'new path', 'new initiator'];
const FATES = ['repair', 'repair', 'repair', 'late repair', 'stop', 'stop', 'export', 'crash', 'restart', 'none'];
const STEPS = ['read', 'read', 'register', 'register', 'preempt', 'reserve', 'seal', undefined];

/** Adds some kinds of trouble, and switches of the property, to whatever else blows for so long. */
export function troubleLuns(stage: Stage, lengthMs: number): void {
  const { random } = stage.sim;
  const troubles = [random.pick(NAMES), ...NAMES.filter(() => random.chance(0.3))];
  for (let left = 1 + random.below(5); left > 0; left--) {
    stage.later(random.between(0, lengthMs), () => {
      const victim = stage.victim();
      if (random.chance(0.3)) ambush(stage, victim, troubles);
      strike(stage, victim, troubles);
    });
  }
  for (let left = random.pick([0, 0, 1, 3]); left > 0; left--) {
    stage.later(random.between(0, lengthMs), () => {
      const victim = stage.victim();
      if (random.chance(0.4)) ambush(stage, victim, [...troubles, 'stopped clock']);
      ask(stage, victim, ['switch reservations']);
    });
  }
}

/** One owner after another stops, with its clock, in the middle of a repair. Others take over before it wakes. */
export async function blowSleep(stage: Stage): Promise<void> {
  const { sim, contenders, intervalMs } = stage;
  const { random } = sim;
  sim.count('weather: stopped clocks');
  let rival: Contender | undefined = contenders[0]!;
  for (let round = 0; round < 3 && rival; round++) {
    const before = sim.checker.holders.length;
    const heir: Contender = rival;
    if (heir.process?.alive && !heir.importing) heir.process.kill();
    heir.start(12 * intervalMs);
    if (random.chance(0.25)) ambush(stage, heir, ['stopped clock', 'stopped clock', 'slow command']);
    if (random.chance(0.3)) random.pick(contenders).start(12 * intervalMs);
    await sim.advance(12 * intervalMs, () => sim.checker.holders.length > before);

    const victim = contenders.find(({ holder }) => holder && holder === stage.owner) ?? heir;
    if (random.chance(0.5)) strike(stage, victim, ['late data']);
    const fate = random.pick(FATES);
    if (fate === 'repair') ambush(stage, victim, ['stopped clock']);
    if (fate === 'late repair') strike(stage, victim, ['slow command']);
    if (fate === 'repair' || fate === 'late repair') strike(stage, victim, LOST_KEYS);
    if (fate === 'stop') strike(stage, victim, ['stopped clock']);
    if (fate === 'export') ask(stage, victim, ['export']);
    if (fate === 'crash') random.pick([() => victim.crash(), () => victim.process?.kill()])();
    if (fate === 'restart') restartInVain(stage, victim);
    if (random.chance(0.15)) strike(stage, victim, NAMES);
    await sim.advance(fate === 'late repair' ? random.between(0, 1.5 * IO_TIMEOUT_MS) : stage.span(3));
    if (fate === 'late repair') strike(stage, victim, ['stopped clock']);
    const awake = contenders.filter(({ node, holder }) => !node.isStopped && !holder?.serving);
    rival = random.pick(awake);
  }
  await sim.advance(stage.span(12));
}

/** Its next import takes over the key of the holder before, and with it the reservation. Then its claim fails. */
function restartInVain(stage: Stage, victim: Contender): void {
  const { node } = victim;
  victim.process?.kill();
  victim.start();
  victim.process?.beforeWrite(1, () => {
    node.setLinks('read-only');
    stage.later(stage.span(4), () => node.setLinks('ok'));
  });
}

function strike(stage: Stage, victim: Contender, troubles: readonly string[]): void {
  const name = stage.sim.random.pick(troubles);
  stage.sim.count(`trouble: ${name}`);
  LUN_TROUBLES[name]?.(stage, victim);
}

/** Aims at one of the next reservation commands, or at any of the next requests. */
function ambush(stage: Stage, victim: Contender, troubles: readonly string[]): void {
  const { random, media } = stage.sim;
  const kind = random.pick(STEPS);
  const nth = 1 + random.below(kind === undefined ? 20 * media.length : kind === 'read' ? 4 * media.length : 1);
  victim.process?.beforeStep(nth, () => strike(stage, victim, troubles), kind);
}

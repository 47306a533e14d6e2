// What an operator asks of a holder during a storm. Each returns nothing if it does not apply.
import { membersOf } from '../../src/protocol/config.ts';
import { operate } from '../protocol/lifecycle/operations.ts';
import type { Contender } from './contender.ts';
import type { SimHolder } from './holder.ts';
import type { Medium } from './medium.ts';
import type { Stage } from './stage.ts';

type Operation = (stage: Stage, holder: SimHolder) => Promise<unknown> | undefined;

export const OPERATIONS: Record<string, Operation> = {
  export: (_stage, holder) => holder.export(),
  set: ({ sim }, holder) => holder.setProperty(`p${sim.scheduler.events}`, 'set'),
  'change the interval'(stage, holder) {
    if (stage.intervalsMs.length === 1) return undefined;
    const { random } = stage.sim;
    const { intervalMs, held } = holder.ownership;
    holder.gate.lagMs = stage.span(random.pick([0.01, 0.01, 6]));
    // The worst time to stall is when the blocks have the new interval and the old lease would still run.
    if (random.chance(0.5)) {
      holder.process.beforeWrite((10 + random.below(6)) * held.size, () => holder.process.pause(4 * intervalMs));
      for (const contender of stage.contenders) contender.start(4 * intervalMs);
    }
    return holder.changeInterval(random.pick([Math.min(...stage.intervalsMs), random.pick(stage.intervalsMs)]));
  },
  'time out and clear'(stage, holder) {
    holder.ownership.suspend('the gate closed');
    if (!holder.timeOut()) return undefined;
    const { clock } = holder.process.world;
    return new Promise<void>((resolve) => clock.at(clock.nowMs() + stage.span(8), resolve)).then(() => holder.clear());
  },
  add({ sim }, holder) {
    return operate(holder).add([sim.addDisk()], sim.random.pick(['data', 'log', 'cache', 'witness', 'witness']));
  },
  attach: (stage, holder) => operate(holder).attach(member(stage, holder), stage.sim.addDisk()),
  replace(stage, holder) {
    const { replace, standIn } = operate(holder);
    return stage.sim.random.pick([replace, standIn])(member(stage, holder), stage.sim.addDisk());
  },
  detach: (stage, holder) => operate(holder).detach(member(stage, holder)),
  remove: (stage, holder) => operate(holder).remove([member(stage, holder)]),
  'offline and online'(stage, holder) {
    const medium = member(stage, holder);
    const { offline, online } = operate(holder);
    return offline(medium).then(() => stage.sim.random.chance(0.7) && online(medium));
  },
  expand(stage, holder) {
    const medium = member(stage, holder);
    medium.sizeBytes += 2 ** 20;
    return operate(holder).expand(medium);
  },
  split: (_stage, holder) => operate(holder).split('half'),
  reguid: (_stage, holder) => operate(holder).reguid(),
};

const LUN_OPERATIONS: Record<string, Operation> = {
  'switch reservations': (_stage, holder) =>
    holder.switchReservations(holder.ownership.config.reservation ? 'off' : 'on'),
};

/** Starts one of the named operations, if the node has a holder that can be asked. */
export function ask(stage: Stage, { holder }: Contender, names: readonly string[]): void {
  const { sim } = stage;
  if (!holder?.process.alive || holder.process.paused) return;
  const name = stage.neighbour && sim.random.chance(0.5) ? 'activate a shared spare' : sim.random.pick(names);
  holder.process.log(`is asked for: ${name}`);
  const outcome = (OPERATIONS[name] ?? LUN_OPERATIONS[name] ?? raceForSpare)(stage, holder);
  if (outcome) void stage.attempt(outcome.then(() => sim.count(`operation: ${name}`)));
}

function raceForSpare(stage: Stage, holder: SimHolder): Promise<unknown> {
  const { neighbour } = stage;
  stage.later(stage.span(stage.sim.random.pick([0.01, 6])), () => {
    if (neighbour?.serving) void stage.attempt(operate(neighbour).activateSpare(member(stage, neighbour)));
  });
  return operate(holder).activateSpare(member(stage, holder));
}

function member({ sim }: Stage, { ownership }: SimHolder): Medium {
  const { path } = sim.random.pick(membersOf(ownership.config.groups));
  return sim.media.find((medium) => medium.path === path)!;
}

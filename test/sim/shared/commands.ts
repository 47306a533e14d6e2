// What operators and fence agents ask for. Each returns nothing if it does not apply.
import { messageOf } from '../../../src/base/errors.ts';
import { membersOf } from '../../../src/protocol/config.ts';
import { evict, readmit } from '../../../src/protocol/eviction/evict.ts';
import { lockAgainst } from '../../../src/protocol/eviction/oust.ts';
import { lockPool } from '../../../src/protocol/open-pool.ts';
import { reconfigure } from '../../../src/protocol/reconfigure.ts';
import { beAlone } from '../../../src/protocol/sharing/lock.ts';
import { setOwners } from '../../../src/protocol/sharing/owners.ts';
import { operate } from '../../protocol/lifecycle/operations.ts';
import type { SimNode } from '../node.ts';
import type { Stage } from '../stage.ts';
import type { SharedChecker } from './checker.ts';
import type { Sharer } from './sharer.ts';

type Command = (stage: Stage, sharer: Sharer) => Promise<unknown> | undefined;

const checkerOf = ({ sim }: Stage) => sim.checker as SharedChecker;

/** A change of members, given the operations and one member's disk. */
const onMembers =
  (change): Command =>
  ({ sim }, sharer) =>
    sharer.command(({ ownership }, process) => {
      const { path } = sim.random.pick(membersOf(ownership.config.groups));
      const medium = sim.media.find((each) => each.path === path);
      return change(operate({ process, ownership }), medium, sim);
    });

export const COMMANDS: Record<string, Command> = {
  export: (_stage, { holder }) => (holder?.process.alive && !holder.process.paused ? holder.export() : undefined),
  'import exclusively'(stage, sharer) {
    sharer.wantsAll = true;
    sharer.start(stage.sim.random.chance(0.3) ? stage.span(6) : 0);
    return undefined;
  },
  set(stage, sharer) {
    const name = `p${stage.sim.scheduler.events}`;
    return sharer.command(async ({ ownership }, process) => {
      checkerOf(stage).checkProperties(ownership.config, process);
      await reconfigure(ownership, (config) => ({ ...config, properties: { ...config.properties, [name]: 'set' } }));
      checkerOf(stage).propertySet(sharer, name);
    });
  },
  'set owners'(stage, sharer) {
    const count = stage.sim.random.pick([1, 2, 2, 3, 4]);
    const onEnded = checkerOf(stage).changingOwners(count);
    const change = sharer.command(async (lock, process) => {
      process.log(`sets owners=${count}`);
      if (count === 1 && sharer.holder?.ownership.place !== undefined) throw new Error('it needs the pool to itself');
      if (count === 1) await beAlone(lock);
      await setOwners(lock, count);
      return lock.ownership.config;
    });
    if (!change) onEnded();
    return change?.then(onEnded, (error) => (onEnded(), Promise.reject(error)));
  },
  evict(stage, sharer) {
    const others = stage.contenders.filter((other) => other !== sharer);
    const owners = others.filter(({ holder }) => holder?.gate.isOpen);
    return evictNode(stage, sharer, stage.sim.random.pick(owners.length > 0 ? owners : others).node);
  },
  readmit: (stage, sharer) => readmitNode(stage, sharer, stage.sim.random.pick(stage.contenders).node),
  attach: onMembers(({ attach }, medium, sim) => attach(medium, sim.addDisk())),
  add: onMembers(({ add }, _medium, sim) => add([sim.addDisk()], sim.random.pick(['data', 'cache', 'witness']))),
  replace: onMembers(({ replace }, medium, sim) => replace(medium, sim.addDisk())),
  detach: onMembers(({ detach }, medium) => detach(medium)),
  'offline and online': onMembers(({ offline, online }, medium, sim) =>
    offline(medium).then(() => sim.random.chance(0.7) && online(medium)),
  ),
  'attach a disk that one owner lacks': (stage, sharer) =>
    onMembers(({ attach }, medium, sim) => {
      const disk = sim.addDisk();
      const { node } = sim.random.pick(stage.contenders.filter((other) => other !== sharer));
      if (!stage.calm) node.setLinks('down', [disk]);
      return attach(medium, disk);
    })(stage, sharer),
};

export function evictNode(stage: Stage, sharer: Sharer, victim: SimNode): Promise<unknown> | undefined {
  const onProved = checkerOf(stage).evicting(sharer.node, victim);
  const lock = (world, disks, config, options) => lockAgainst(world, disks, config, victim.name, options);
  return sharer.command((it) => evict(it, victim.name), lock)?.then(({ proof }) => onProved(proof));
}

export function readmitNode(stage: Stage, sharer: Sharer, node: SimNode): Promise<unknown> | undefined {
  const onEnded = checkerOf(stage).readmitting(node);
  const outcome = sharer.command((it) => readmit(it, node.name), lockPool, { ignoresEviction: node === sharer.node });
  if (!outcome) onEnded();
  return outcome?.finally(onEnded);
}

export function ask(stage: Stage, sharer: Sharer, names: readonly string[]): void {
  const name = stage.sim.random.pick(names);
  follow(stage, sharer, name, COMMANDS[name]!(stage, sharer));
}

export function follow(stage: Stage, { node }: Sharer, name: string, outcome?: Promise<unknown>): void {
  const { sim } = stage;
  if (!outcome) return;
  sim.log(node.name, `is asked for: ${name}`);
  outcome.catch((error) => sim.log(node.name, `${name} failed: ${messageOf(error)}`));
  void stage.attempt(outcome.then(() => sim.count(`operation: ${name}`)));
}

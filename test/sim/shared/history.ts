// One random history of a shared pool. The calm must end with every place taken that a node wants.
import { findMember, membersOf } from '../../../src/protocol/config.ts';
import { operate } from '../../protocol/lifecycle/operations.ts';
import type { SimHolder } from '../holder.ts';
import { MAX_DRIFT } from '../node.ts';
import type { Sim } from '../sim.ts';
import { CALM_INTERVALS, CALM_MS, Stage } from '../stage.ts';
import { blowThefts } from '../weather.ts';
import type { SharedChecker } from './checker.ts';
import { follow, readmitNode } from './commands.ts';
import { Sharer } from './sharer.ts';
import { blowChanges, blowDuels, blowLateWrites, blowNeighbour, blowRaces, blowStorm } from './weather.ts';

const WEATHERS = [blowStorm, blowStorm, blowChanges, blowChanges, blowRaces, blowRaces, blowDuels, blowDuels];

export async function playShared(sim: Sim, hasLuns: boolean): Promise<void> {
  const { random } = sim;
  const blow = random.pick(
    random.chance(0.9) ? WEATHERS : hasLuns ? [blowNeighbour, blowLateWrites] : [blowNeighbour, blowThefts],
  );
  const owners = random.pick(blow === blowDuels ? [1, 2, 2, 3] : [2, 2, 2, 3, 4]);
  const stage = new Stage(sim, false, hasLuns ? 'on' : undefined, owners);
  const checker = sim.checker as SharedChecker;
  checker.changingOwners(owners)();
  const hasStrangers = (blow === blowRaces || blow === blowStorm) && random.chance(0.25);
  const watchdogs = random.pick([0, 0.5, 1, 1]);
  for (const name of 'abcde'.slice(0, random.pick([2, 2, 2, 3, 3, 4]))) {
    const node = sim.node(name, 1 + MAX_DRIFT * random.pick([-1, 1, random.between(-1, 1)]));
    node.latencyMs = random.pick([0.2, 1, 1, stage.intervalMs / 50]);
    node.instantShare = random.pick([0, 0.8, 0.9, 0.95, 0.95]);
    node.pathCount = hasLuns ? random.pick([1, 2]) : 1;
    node.hasWatchdog = random.chance(hasLuns ? watchdogs / 2 : watchdogs);
    node.cluster = hasStrangers ? random.pick(['east', 'west']) : '';
    stage.contenders.push(new Sharer(stage, node));
  }
  sim.count(`owners: ${owners}`);
  if (hasLuns) sim.count('reservations');
  await blow(stage);
  await calm(stage);
}

async function calm(stage: Stage): Promise<void> {
  const { sim } = stage;
  sim.log('', 'the calm begins');
  stage.heal();
  const limitMs = sim.nowMs + 4 * CALM_MS + CALM_INTERVALS * stage.longestIntervalMs;
  const stalledSinceMs = new Map<SimHolder, number>();
  for (let lack = whatLacks(stage); lack; lack = whatLacks(stage)) {
    if (sim.nowMs > limitMs) return sim.fail('a calm ends with every place taken', lack);
    for (const sharer of stage.contenders as Sharer[]) recover(stage, sharer, stalledSinceMs);
    await sim.advance(1.5 * stage.intervalMs);
  }
  for (const { ownership, process } of sim.owners) {
    (sim.checker as SharedChecker).checkProperties(ownership.seen.sharing ? ownership.seen : ownership.config, process);
  }
}

/** What a cluster manager and its operator do. */
function recover(stage: Stage, sharer: Sharer, stalledSinceMs: Map<SimHolder, number>): void {
  const { sim } = stage;
  const { holder, node } = sharer;
  if (node.isStopped || (sharer.process?.alive && sharer.process.paused) || !sim.random.chance(0.7)) return;
  if (holder?.process.alive) {
    if (holder.serving) stalledSinceMs.delete(holder);
    else if (!stalledSinceMs.has(holder)) stalledSinceMs.set(holder, sim.nowMs);
    const isStuck = sim.nowMs > (stalledSinceMs.get(holder) ?? Infinity) + 10 * stage.longestIntervalMs;
    const isInTheWay =
      holder.ownership.config.sharing && (holder.ownership.place === undefined || node.cluster === 'west');
    if (holder.ownership.ended || isStuck) holder.process.kill();
    else if (isInTheWay && holder.serving) return void stage.attempt(holder.export());
  }
  if (sharer.importing || node.cluster === 'west' || sharer.isBusy) return;
  const { owner } = stage;
  const config = newestConfig(sim);
  const outcast = [sharer, ...stage.contenders].find((each) =>
    config.evicted?.some((it) => it.node === each.node.name),
  );
  if (outcast && (sharer === outcast || holder === owner)) {
    return follow(stage, sharer, `readmit ${outcast.node.name}`, readmitNode(stage, sharer, outcast.node));
  }
  const unheld =
    holder && holder === owner && membersOf(config.groups).find(({ guid }) => owner.ownership.unheld.has(guid));
  if (unheld && sim.seen.has('weather: thefts')) {
    const medium = sim.media.find(({ path }) => path === unheld.path);
    const change = sharer.command(({ ownership }, process) => operate({ process, ownership }).online(medium));
    return follow(stage, sharer, 'online', change);
  }
  if (sim.owners.length < (config.sharing?.owners ?? 1)) sharer.start();
}

function whatLacks({ sim, contenders }: Stage): string | undefined {
  const config = newestConfig(sim);
  const willing = contenders.filter(({ node }) => node.cluster !== 'west').length;
  if (willing === 0) return undefined;
  const wanted = Math.min(willing, config.sharing?.owners ?? 1);
  const { owners } = sim;
  if (config.evicted) return `${config.evicted[0]?.node} is evicted`;
  if (owners.length < wanted) return `there are ${owners.length} owners, and ${wanted} could be`;
  // A late write may bring back a question that no owner sees any more. Whoever next takes the lock withdraws it.
  const isAsked = owners.some(({ ownership }) => ownership.config.sharing?.question);
  if (config.former || isAsked) return 'a change of configuration has not ended';
  for (const { ownership, process, data } of owners) {
    for (const { guid, path, standing, layout } of membersOf(ownership.config.groups)) {
      if (standing === 'offline') continue;
      const device = ownership.held.get(guid);
      if (!device) return `${process.name} does not hold ${path}: ${ownership.unheld.get(guid)}`;
      if (!device.healthy || standing !== 'active')
        return `${path} is ${standing} for ${process.name}: ${device.problem}`;
      const isOpen = !data || layout.kind === 'witness' || data.openLuns.some(({ name }) => name === path);
      if (!isOpen) return `the data on ${path} is closed for ${process.name}`;
    }
  }
  return undefined;
}

function newestConfig({ media }: Sim) {
  // Nobody reads a change that has reached only a disk which is to join.
  const isRead = ({ deviceGuid, config }) => (findMember(config, deviceGuid)?.standing ?? 'offline') !== 'offline';
  const configs = media.flatMap(({ label }) => (label?.config?.name === 'tank' && isRead(label) ? label.config : []));
  return configs.toSorted((one, other) => other.epoch - one.epoch || other.generation - one.generation)[0]!;
}

// The owner's disks log out. What returns as a new device is the disk, the disk from a snapshot, or a copy.
import { membersOf } from '../../src/protocol/config.ts';
import { importPool } from '../../src/protocol/open-pool.ts';
import { release } from '../../src/protocol/release.ts';
import type { SimHolder } from './holder.ts';
import type { Medium } from './medium.ts';
import { expectNoOutage, expectUnused, LAG_INTERVALS } from './snapshots.ts';
import { CALM_INTERVALS, CALM_MS, type Stage } from './stage.ts';
import { strike } from './troubles.ts';

const TROUBLES = ['pause', 'hung disk', 'slow disk', 'flaky disk', 'bit flip', 'bit flip'];

export async function blowReturns(stage: Stage): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  sim.count('weather: returning disks');
  sim.hasLogouts = true;
  stage.contenders[0]!.start();
  await sim.until(() => stage.owner !== undefined);
  const owner = stage.owner!;
  const paths = membersOf(owner.ownership.config.groups).map(({ path }) => path);
  const members = sim.media.filter(({ path }) => paths.includes(path));
  await sim.advance(stage.span(6));
  await random.pick([returnInStorm, returnRestored, returnAsCopies, returnAsCopies])(stage, owner, members);
}

/** Amid other trouble and rivals. The calm has to bring each member back. */
async function returnInStorm(stage: Stage, _owner: SimHolder, members: readonly Medium[]): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  for (let round = 0; round < 3; round++) {
    const victim = stage.victim();
    if (random.chance(0.5)) strike(stage, victim, TROUBLES);
    await sim.advance(stage.span(2));
    for (const medium of random.chance(0.5) ? members : [random.pick(members)]) {
      victim.node.logOut(medium);
      stage.later(stage.span(8), () => victim.node.setLinks('ok', [medium]));
    }
    if (random.chance(0.3)) strike(stage, victim, TROUBLES);
    if (random.chance(0.3)) random.pick(stage.contenders).start(stage.span(12));
    await sim.advance(stage.span(12));
  }
}

/** One disk is restored while it is away. Its owner has to find that out, and not merely leave it aside. */
async function returnRestored(stage: Stage, owner: SimHolder, members: readonly Medium[]): Promise<void> {
  const { sim, intervalMs } = stage;
  const { node } = owner.process;
  const { ownership } = owner;
  const { guid, path } = sim.random.pick(
    membersOf(ownership.config.groups).filter((it) => it.layout.kind !== 'witness'),
  );
  const medium = members.find((each) => each.path === path)!;
  const restore = medium.snapshot();
  await sim.advance(LAG_INTERVALS * stage.longestIntervalMs);
  node.logOut(medium);
  await sim.advance(stage.span(10));
  const undo = medium.snapshot();
  restore();
  node.setLinks('ok', [medium]);
  const isFoundOut = () =>
    ownership.ended || membersOf(ownership.config.groups).some((it) => it.guid === guid && it.standing === 'offline');
  await sim.advance(CALM_MS + CALM_INTERVALS * intervalMs, isFoundOut);
  expectUnused(stage, medium);
  expectNoOutage(owner, medium);
  sim.count('restored disk on a new device');
  undo();
}

/** Only the owner is shown the copies. To an importer, a copy of a whole pool is a pool like any other. */
async function returnAsCopies(stage: Stage, { process }: SimHolder, members: readonly Medium[]): Promise<void> {
  const { sim } = stage;
  const { random } = sim;
  const { node } = process;
  const isWhole = members.length === 1 || random.chance(0.4);
  const gone = isWhole ? members : [random.pick(members)];
  let copies = members.map((medium) => medium.copy());
  if (random.chance(0.5)) await importElsewhere(stage, copies);
  // From here on, each disk has a beat that its copy lacks.
  await sim.advance(2 * stage.longestIntervalMs + stage.span(4));
  for (const medium of gone) node.logOut(medium);
  if (isWhole && random.chance(0.5)) {
    // Nothing but its name tells such a copy from the disk, which another node may take meanwhile.
    await sim.advance(stage.intervalMs);
    copies = members.map((medium) => medium.copy());
  } else if (!isWhole && random.chance(0.5)) {
    // The disk itself shows up for a moment, which may be too short for a claim.
    node.setLinks('read-only', gone);
    await sim.advance(stage.span(6));
    for (const medium of gone) node.logOut(medium);
  }
  await sim.advance(stage.span(6));
  copies = copies.filter((_copy, at) => gone.includes(members[at]!));
  for (const copy of copies) process.copies.add(copy);
  node.setLinks('ok', copies);
  if (random.chance(0.5)) random.pick(stage.contenders.slice(1)).start(stage.span(12));
  await sim.advance(1000 + stage.span(16));
  for (const copy of copies) node.logOut(copy);
}

async function importElsewhere({ sim }: Stage, copies: readonly Medium[]): Promise<void> {
  const process = sim.node('x').spawn();
  const disks = new Map(copies.map((copy) => [copy.label!.deviceGuid, process.open(copy)]));
  const using = process.run(async () => {
    const { ownership } = await importPool(process.world, disks, copies[0]!.label!.config!);
    if (sim.random.chance(0.5)) await release(ownership);
  });
  await sim.run(using);
  process.kill();
  sim.count('copy imported elsewhere');
}

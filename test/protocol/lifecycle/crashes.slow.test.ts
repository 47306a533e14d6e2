// Each operation dies in each of its writes in turn, which lands, is torn or is lost.
import { expect, test } from 'vitest';
import { compareVersions, samePool } from '../../../src/protocol/config.ts';
import { admits, quorumOf } from '../../../src/protocol/quorum.ts';
import { forEachCrash } from '../../sim/crashes.ts';
import { labelclear, operate, shapeOf } from './operations.ts';

// `d` are the pool's disks, followed by two blank ones.
// prettier-ignore
const CASES = [
  { name: 'add a disk', pool: 'disk', run: (op, d) => op.add([d[1]]), from: 'disk(d0)', to: 'disk(d0) disk(d1)' },
  { name: 'add a mirror', pool: 'mirror:2', run: (op, d) => op.add([d[2], d[3]]),
    from: 'mirror(d0 d1)', to: 'mirror(d0 d1) mirror(d2 d3)' },
  { name: 'add a witness', pool: 'mirror:2', run: (op, d) => op.add([d[2]], 'witness'),
    from: 'mirror(d0 d1)', to: 'mirror(d0 d1) witness(d2)' },
  { name: 'add a spare', pool: 'disk', run: (op, d) => op.addSpare(d[1]), from: 'disk(d0)', to: 'disk(d0) spare(d1)' },
  { name: 'attach', pool: 'disk', run: (op, d) => op.attach(d[0], d[1]), from: 'disk(d0)', to: 'mirror(d0 d1)' },
  { name: 'replace', pool: 'mirror:2 witness', run: (op, d) => op.replace(d[1], d[3]),
    from: 'mirror(d0 d1) witness(d2)', to: 'mirror(d0 d3) witness(d2)' },
  { name: 'replace in two steps', pool: 'raidz1:3', run: (op, d) => op.standIn(d[1], d[3]),
    from: 'raidz(d0 d1 d2)', to: 'raidz(d0 d1 d3>d1 d2)' },
  { name: 'activate a spare', pool: 'mirror:2 spare', run: (op, d) => op.activateSpare(d[1]),
    from: 'mirror(d0 d1) spare(d2)', to: 'mirror(d0 d1 d2>d1) spare(d2)' },
  { name: 'release a spare', pool: 'mirror:2 spare', before: (op, d) => op.activateSpare(d[1]),
    run: (op, d) => op.detach(d[2]), from: 'mirror(d0 d1 d2>d1) spare(d2)', to: 'mirror(d0 d1) spare(d2)' },
  { name: 'hold a spare', pool: 'mirror:2 spare', run: (op, d) => op.holdSpare(d[2]),
    from: 'mirror(d0 d1) spare(d2)', to: 'mirror(d0 d1) cache(d2) spare(d2)' },
  { name: 'activate a held spare', pool: 'mirror:2 spare', before: (op, d) => op.holdSpare(d[2]),
    run: (op, d) => op.activateHeldSpare(d[1], d[2]),
    from: 'mirror(d0 d1) cache(d2) spare(d2)', to: 'mirror(d0 d1 d2>d1) spare(d2)' },
  { name: 'hold a spare that was at work', pool: 'mirror:2 spare', before: (op, d) => op.activateSpare(d[1]),
    run: (op, d) => op.holdSpare(d[2]), from: 'mirror(d0 d1 d2>d1) spare(d2)', to: 'mirror(d0 d1) cache(d2) spare(d2)' },
  { name: 'detach', pool: 'mirror:2', run: (op, d) => op.detach(d[0]), from: 'mirror(d0 d1)', to: 'disk(d1)' },
  { name: 'remove', pool: 'disk log:2', run: (op, d) => op.remove([d[1], d[2]]),
    from: 'disk(d0) log(d1 d2)', to: 'disk(d0)' },
  { name: 'offline', pool: 'mirror:3', run: (op, d) => op.offline(d[1], d[2]),
    from: 'mirror(d0 d1 d2)', to: 'mirror(d0 d1:offline d2:offline)' },
  { name: 'online', pool: 'mirror:2', before: (op, d) => op.offline(d[1]), run: (op, d) => op.online(d[1]),
    from: 'mirror(d0 d1:offline)', to: 'mirror(d0 d1)' },
  { name: 'online -e', pool: 'disk', run: (op, d) => ((d[0].sizeBytes *= 2), op.expand(d[0])),
    show: (config) => `${config.groups[0].members[0].layout.dataBytes / 2 ** 20} MiB`, from: '1 MiB', to: '2 MiB' },
  { name: 'split', pool: 'mirror:2 mirror:2', run: (op) => op.split('half'),
    from: 'mirror(d0 d1) mirror(d2 d3)', to: 'disk(d0) disk(d2)' },
  { name: 'reguid', pool: 'mirror:2 witness', run: (op) => op.reguid(),
    show: (config, old) => `${config.guid === old.guid ? 'old' : 'new'} ${shapeOf(config)}`,
    from: 'old mirror(d0 d1) witness(d2)', to: 'new mirror(d0 d1) witness(d2)' },
  { name: 'set', pool: 'mirror:2', run: (_op, _d, holder) => holder.setProperty('comment', 'new'),
    show: (config) => config.properties.comment ?? 'unset', from: 'unset', to: 'new' },
  { name: 'destroy', pool: 'mirror:2', run: (op) => op.destroy(), from: 'mirror(d0 d1)', to: 'it has been destroyed.' },
];

test.each(CASES)('a crash in any write of $name leaves the old pool or the new, and one owner', async (each) => {
  const { pool, before, run, show = shapeOf, from, to } = each;
  const outcomes = new Set();
  await forEachCrash(async (sim, doomed) => {
    const media = [...sim.pool(pool), sim.addDisk(), sim.addDisk()];
    const holder = await sim.run(sim.node('a').import());
    const old = holder.ownership.config;
    if (before) await sim.run(before(operate(holder), media));
    const fate = await doomed(holder.process, () => run(operate(holder), media, holder));
    holder.process.kill();
    await sim.advance(10);
    expectNoTwoQuorums(media, old);

    const results = await sim.run(Promise.allSettled([sim.node('b').import(), sim.node('c').import()]));
    const winners = results.filter(({ status }) => status === 'fulfilled');
    const outcome = winners[0] ? show(winners[0].value.ownership.config, old) : results[0].reason.message;
    expect(winners.length).toBeLessThan(2);
    if (fate === 'finished') expect(outcome).toBe(to);
    outcomes.add(outcome);
  });
  expect(outcomes).toEqual(new Set([from, to]));
});

test('a crash in any write of a split leaves the new pool whole, or not importable', async () => {
  const outcomes = new Set();
  await forEachCrash(async (sim, doomed) => {
    sim.pool('mirror:2 mirror:2');
    const holder = await sim.run(sim.node('a').import());
    await doomed(holder.process, () => operate(holder).split('half'));
    const [, half] = await sim.run(Promise.allSettled([sim.node('b').import(), sim.node('c').import('half')]));
    outcomes.add(half.reason?.message ?? shapeOf(half.value.ownership.config));
  });
  expect(outcomes).toEqual(
    new Set(['no such pool', 'its creation did not finish. Create it again.', 'disk(d1) disk(d3)']),
  );
});

test('a crash in any write of labelclear leaves the pool whole or gone, and it can be run again', async () => {
  const outcomes = new Set();
  await forEachCrash(async (sim, doomed) => {
    const [disk] = sim.pool('disk');
    const process = sim.node('a').spawn();
    const fate = await doomed(process, () => labelclear(process, disk));
    const [result] = await sim.run(Promise.allSettled([sim.node('b').import()]));
    outcomes.add(result.reason?.message ?? shapeOf(result.value.ownership.config));
    result.value?.process.kill();
    if (fate === 'crashed') await sim.run(Promise.allSettled([labelclear(sim.node('c').spawn(), disk)]));
    expect([disk.label, ...disk.slots.map((slot) => slot.block)].filter(Boolean)).toEqual([]);
  });
  expect(outcomes).toEqual(new Set(['disk(d0)', 'no such pool']));
});

test.each([
  ['activation', undefined, (op, d) => op.activateSpare(d[1])],
  ['release', (op, d) => op.activateSpare(d[1]), (op, d) => op.detach(d[2])],
])("after a crash in any write of a spare's %s, the next owner has it in use or frees it", async (_, before, run) => {
  await forEachCrash(async (sim, doomed) => {
    const media = sim.pool('mirror:2 spare');
    const { deviceGuid } = media[2].label;
    const holder = await sim.run(sim.node('a').import());
    if (before) await sim.run(before(operate(holder), media));
    await doomed(holder.process, () => run(operate(holder), media));
    holder.process.kill();
    const next = await sim.run(sim.node('b').import());
    await operate(next).startChores();
    const inUse = /d2(:faulted)?>d1/.test(shapeOf(next.ownership.config));
    await sim.until(() => inUse === next.ownership.held.has(deviceGuid) && inUse === !!media[2].label.config, 20_000);
    expect(media[2].label.deviceGuid).toBe(deviceGuid);
  });
});

/** Whichever way the disks are parted between two nodes, the labels that each sees admit at most one of them. */
function expectNoTwoQuorums(media, old) {
  const labels = media
    .map(({ label }) => label)
    .filter((label) => label?.config && (samePool(label.config, old) || label.config.name === old.name));
  const admitted = (seen) => {
    const newest = seen.map(({ config }) => config).sort((a, b) => compareVersions(b, a))[0];
    return newest !== undefined && admits(quorumOf(newest), new Set(seen.map(({ deviceGuid }) => deviceGuid)));
  };
  for (let mask = 0; mask < 2 ** labels.length; mask++) {
    const side = (bit) => labels.filter((_, at) => ((mask >> at) & 1) === bit);
    if (admitted(side(0)) && admitted(side(1))) throw new Error(`two quorums, with the disks parted as ${mask}`);
  }
}

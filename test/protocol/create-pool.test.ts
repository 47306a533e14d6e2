import { expect, test } from 'vitest';
import { createPool } from '../../src/protocol/create-pool.ts';
import { onAll } from '../../src/protocol/on-all.ts';
import { isClean } from '../../src/protocol/slots.ts';
import { forEachCrash } from '../sim/crashes.ts';
import { Sim } from '../sim/sim.ts';
import { planPool } from '../sim/topology.ts';

function create(process, { config, media }, admit = () => {}) {
  const disks = new Map([...media].map(([guid, medium]) => [guid, process.open(medium)]));
  return process.run(() => createPool(process.world, disks, config, admit));
}

test('a new pool is left clean, and its new spares idle', async () => {
  const sim = new Sim();
  const plan = planPool(sim, 'mirror:2 spare', 'tank', 1000);
  expect(await sim.run(create(sim.node('a').spawn(), plan))).toBe(true);
  expect(sim.media.map(({ label }) => label?.deviceGuid)).toEqual([...plan.media.keys()]);
  expect(sim.media.map(({ label }) => label?.config?.generation)).toEqual([1, 1, undefined]);
  expect(sim.media.map(({ slots }) => isClean(slots))).toEqual([true, true, true]);
  expect((await sim.run(sim.node('b').import())).ownership.held.size).toBe(2);
});

test('many disks are labelled a few at a time, so that the beats get through', async () => {
  const running = [];
  let count = 0;
  await onAll(Array(600).fill({}), async () => {
    running.push(++count);
    await Promise.resolve();
    count--;
  });
  expect([running.length, Math.max(...running)]).toEqual([600, 16]);
});

test('a crash in any write of a creation leaves a whole pool or none', async () => {
  const outcomes = new Set();
  await forEachCrash(async (sim, doomed) => {
    const plan = planPool(sim, 'mirror:2 spare', 'tank', 1000);
    const process = sim.node('a').spawn();
    await doomed(process, () => create(process, plan));
    const outcome = await sim.run(sim.node('b').import()).then(
      ({ ownership }) => `${ownership.held.size} members, spare ${sim.media[2].label ? 'labelled' : 'blank'}`,
      (error) => error.message,
    );
    outcomes.add(outcome);
  });
  expect([...outcomes].sort()).toEqual([
    '2 members, spare labelled',
    'its creation did not finish. Create it again.',
    'no such pool',
  ]);
});

test('of two creations on one disk, exactly one succeeds', async () => {
  for (let seed = 1; seed <= 50; seed++) {
    const sim = new Sim({ seed });
    const plan = planPool(sim, 'disk', 'tank', 1000);
    const rival = { ...plan, config: { ...plan.config, guid: sim.random.guid(), name: 'other' } };
    const results = await sim.run(
      Promise.allSettled([create(sim.node('a').spawn(), plan), create(sim.node('b').spawn(), rival)]),
    );
    expect(results.map((result) => result.reason?.failure ?? 'created').sort()).toEqual(['busy', 'created']);
    expect(sim.media[0].label.config.name).toBe(results[0].status === 'fulfilled' ? 'tank' : 'other');
  }
});

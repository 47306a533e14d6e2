import { expect, test } from 'vitest';
import { membersOf } from '../../../src/protocol/config.ts';
import { votersOf } from '../../../src/protocol/quorum.ts';
import { Sim } from '../../sim/sim.ts';
import { operate, shapeOf } from './operations.ts';

async function withHeldSpare() {
  const sim = new Sim();
  const [first, second, spare] = sim.pool('mirror:2 spare');
  const holder = await sim.run(sim.node('a').import());
  const operations = operate(holder);
  await sim.run(operations.holdSpare(spare));
  const shape = () => shapeOf(holder.ownership.config);
  return { sim, holder, operations, first, second, spare, shape };
}

test('a held spare votes only while it is at work, and keeps its number throughout', async () => {
  const { sim, holder, operations, second, spare, shape } = await withHeldSpare();
  await sim.run(operations.add([sim.addDisk()], 'cache'));
  const state = () => {
    const { groups } = holder.ownership.config;
    const { guid, layout } = membersOf(groups).find(({ path }) => path === spare.path);
    return [shape(), layout.index, votersOf(groups).has(guid), holder.ownership.held.has(guid)];
  };
  expect(state()).toEqual(['mirror(d0 d1) cache(d2) cache(d3) spare(d2)', 2, false, true]);
  await sim.run(operations.activateHeldSpare(second, spare));
  expect(state()).toEqual(['mirror(d0 d1 d2>d1) cache(d3) spare(d2)', 2, true, true]);
  await sim.run(operations.holdSpare(spare));
  expect(state()).toEqual(['mirror(d0 d1) cache(d3) cache(d2) spare(d2)', 2, false, true]);
});

test('autospare leaves a held spare to the layer above, and one that has failed is not activated', async () => {
  const { sim, holder, operations, first, second, spare, shape } = await withHeldSpare();
  await operations.startChores();
  holder.process.node.setLinks('down', [second]);
  await sim.advance(60_000);
  expect(shape()).toBe('mirror(d0 d1:faulted) cache(d2) spare(d2)');
  holder.process.node.setLinks('down', [spare]);
  await sim.advance(30_000);
  await expect(sim.run(operations.activateHeldSpare(first, spare))).rejects.toThrow('is not online');
});

test('another pool that lists a held spare does not get it', async () => {
  const sim = new Sim();
  const [, , spare] = sim.pool('mirror:2 spare');
  const [, leg] = sim.pool('mirror:2', { name: 'pond' });
  const [tank, pond] = (await sim.run(Promise.all([sim.node('a').import(), sim.node('b').import('pond')]))).map((it) =>
    operate(it),
  );
  await sim.run(pond.addSpare(spare));
  await sim.run(tank.holdSpare(spare));
  await expect(sim.run(pond.holdSpare(spare))).rejects.toMatchObject({ failure: 'busy' });
  await expect(sim.run(pond.activateSpare(leg))).rejects.toMatchObject({ failure: 'busy' });
});

test('a held spare that is removed is no spare any more, and is blank', async () => {
  const { sim, operations, spare, shape } = await withHeldSpare();
  await sim.run(operations.remove([spare]));
  expect([shape(), spare.label]).toEqual(['mirror(d0 d1)', undefined]);
});

import { expect, test } from 'vitest';
import { isClean } from '../../../src/protocol/slots.ts';
import { Sim } from '../../sim/sim.ts';
import { operate, shapeOf } from './operations.ts';

/** Two mirrors, on two nodes, that share their spares. */
async function twoPools(seed, spareCount) {
  const sim = new Sim({ seed });
  const [, left, ...spares] = sim.pool(`mirror:2${' spare'.repeat(spareCount)}`);
  const [, right] = sim.pool('mirror:2', { name: 'pond' });
  const holders = await sim.run(Promise.all([sim.node('a').import(), sim.node('b').import('pond')]));
  for (const spare of spares) await sim.run(operate(holders[1]).addSpare(spare));
  const events = [];
  for (const holder of holders) await operate(holder).startChores((event) => events.push(event));
  const failLegs = () => holders.forEach(({ process }) => process.node.setLinks('down', [left, right]));
  const activated = () => events.flatMap((event) => (event.kind === 'activated' ? event.spare.path : []));
  return { sim, holders, spares, events, failLegs, activated };
}

test('two pools that lose a leg at once each end with one of two spares, chosen at random', async () => {
  const firsts = new Set();
  for (let seed = 1; seed <= 30; seed++) {
    const { sim, holders, failLegs, activated } = await twoPools(seed, 2);
    failLegs();
    await sim.until(() => activated().length === 2, 60_000);
    await sim.advance(10_000);
    expect(activated().sort()).toEqual(['d2', 'd3']);
    firsts.add(shapeOf(holders[0].ownership.config).match(/d\d(?=>d1)/)[0]);
  }
  expect(firsts).toEqual(new Set(['d2', 'd3']));
});

test('the pool that gets no spare tries ever more seldom, and takes it once it is released', async () => {
  const { sim, holders, spares, events, failLegs, activated } = await twoPools(1, 1);
  failLegs();
  await sim.advance(60_000);
  const early = events.length;
  await sim.advance(60_000);
  expect([activated(), events.length - early < early - 1]).toEqual([['d2'], true]);

  const [winner, loser] = holders.toSorted((a, b) => b.ownership.held.size - a.ownership.held.size);
  await sim.run(winner.setProperty('autospare', 'off'));
  await sim.run(operate(winner).detach(spares[0]));
  expect([isClean(spares[0].slots), spares[0].label.config]).toEqual([true, undefined]);
  await sim.until(() => activated().length === 2, 120_000);
  expect([winner, loser].map(({ ownership }) => shapeOf(ownership.config).includes('d2>'))).toEqual([false, true]);
});

test('an idle spare is never written, and a leg that returns soon gets none', async () => {
  const sim = new Sim();
  const [, leg, spare] = sim.pool('mirror:2 spare');
  const { changes } = spare;
  const holder = await sim.run(sim.node('a').import());
  await operate(holder).startChores();
  holder.process.node.setLinks('down', [leg]);
  await sim.until(() => shapeOf(holder.ownership.config).includes('faulted'));
  holder.process.node.setLinks('ok');
  await sim.advance(30_000);
  expect([shapeOf(holder.ownership.config), spare.changes]).toEqual(['mirror(d0 d1) spare(d2)', changes]);
});

test('a spare that fails gives way to the next, and one that has failed in use gets another', async () => {
  const sim = new Sim();
  const [, leg, broken, ...good] = sim.pool('mirror:2 spare spare spare');
  const holder = await sim.run(sim.node('a').import());
  const { node } = holder.process;
  const inUse = () => good.filter(({ label }) => label.config);
  await operate(holder).startChores();
  node.setLinks('down', [leg, broken]);
  await sim.advance(30_000);
  expect(inUse()).toHaveLength(1);
  node.setLinks('down', inUse());
  await sim.advance(30_000);
  expect(inUse()).toHaveLength(2);
});

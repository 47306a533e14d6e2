import { expect, test } from 'vitest';
import { claimOrder } from '../../src/protocol/slots.ts';
import { forEachCrash } from '../sim/crashes.ts';
import { SimHolder } from '../sim/holder.ts';
import { SeededRandom } from '../sim/random.ts';
import { exported, owned, timed } from './scene.ts';

test.each(['clean', 'crashed'])(
  'a race for a %s pool ends with one owner, and the others are told who',
  async (state) => {
    for (let seed = 1; seed <= 25; seed++) {
      const { sim, a } = await (state === 'clean' ? exported : owned)('mirror:2', { seed, intervalMs: 200 });
      a.crash();
      await sim.advance(10);
      const racers = [...'cdefg'].slice(0, 2 + (seed % 4)).map((name) => sim.node(name));
      const results = await sim.run(Promise.allSettled(racers.map((node) => node.import())), 20_000);
      expect(sim.owners).toHaveLength(1);
      const losers = results.filter(({ status }) => status === 'rejected');
      expect(losers.map(({ reason }) => reason.owner.node)).toEqual(
        racers.slice(1).map(() => sim.owners[0].process.node.name),
      );
    }
  },
);

test('an import that dies in any write is recovered by the next', async () => {
  const writes = await forEachCrash(async (sim, doomed) => {
    sim.pool('disk', { intervalMs: 100 });
    const process = sim.node('a').spawn();
    await doomed(process, () => SimHolder.start(process, 'tank'));
    process.kill();
    expect((await sim.run(sim.node('b').import())).serving).toBe(true);
  });
  expect(writes).toBe(13);
});

test('disks that read but reject writes fail the import with that error', async () => {
  const { sim, a } = exported('mirror:2');
  a.setLinks('read-only');
  const { error } = await timed(sim, a.import());
  expect(error).toMatchObject({ failure: 'failed', message: expect.stringMatching(/claim.*d\d: I\/O error/) });
});

test('a block that is damaged during a claim costs a retry, not the import', async () => {
  const { sim, media, a } = exported('disk');
  const process = a.spawn();
  process.beforeWrite(3, () => media[0].putBlock(0, undefined));
  expect((await sim.run(SimHolder.start(process, 'tank'))).serving).toBe(true);
});

test('a claim takes every slot once, and the front slots last', () => {
  const orders = Array.from({ length: 50 }, (_, seed) => claimOrder(new SeededRandom(seed)));
  for (const order of orders) {
    expect(order.slice(6).sort()).toEqual([0, 1, 2, 3, 4, 5]);
    expect(order.slice(0, 6).sort((x, y) => x - y)).toEqual([6, 7, 8, 9, 10, 11]);
  }
  expect(new Set(orders.map(String)).size).toBeGreaterThan(45);
});

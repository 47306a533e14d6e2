import { expect, test } from 'vitest';
import { SimHolder } from '../sim/holder.ts';
import { INTERVAL_MS, LEASE_MS, owned, WAIT_MS } from './scene.ts';

async function suspended(topology, options = {}) {
  const scene = await owned(topology, options);
  scene.a.setLinks('down');
  await scene.sim.until(() => scene.ownership.state.kind === 'suspended');
  return scene;
}

test('a frozen holder has left the gate a deadline of three intervals', async () => {
  const { sim, holder } = await owned('disk');
  holder.process.pause(60_000);
  await sim.advance(LEASE_MS - 100);
  expect(holder.gate.isOpen).toBe(true);
  await sim.advance(100 + sim.closingMs);
  expect(holder.gate.isOpen).toBe(false);
});

test('a long stall heals by itself, with no wait', async () => {
  const { sim, a, holder } = await suspended('mirror:2');
  await sim.advance(60_000);
  a.setLinks('ok');
  expect(await sim.until(() => holder.serving)).toBeLessThan(500);
});

test('there is no resume over an owner that has come and gone', async () => {
  const { sim, a, b, ownership } = await suspended('mirror:2');
  await sim.run((await sim.run(b.import())).export());
  a.setLinks('ok');
  await sim.until(() => ownership.ended);
  expect(ownership.state).toMatchObject({ kind: 'faulted', rival: { node: 'b', kind: 'clean' } });
});

test('a finished claim is a fault even if its node died before its first beat', async () => {
  const { sim, a, b, ownership } = await suspended('disk');
  const process = b.spawn();
  process.crashAtWrite(13, 'lost');
  await sim.run(Promise.allSettled([SimHolder.start(process, 'tank')]));
  a.setLinks('ok');
  await sim.until(() => ownership.ended);
  expect(ownership.state.rival).toMatchObject({ node: 'b', kind: 'claim' });
});

test("own blocks that landed late on a new owner's prove nothing, however many", async () => {
  const { sim, media, a, b, ownership } = await suspended('disk');
  const { guid } = [...ownership.held.values()][0];
  await sim.run(b.import());
  b.crash();
  for (let slot = 0; slot < 12; slot++) media[0].putBlock(slot, ownership.blockFactory.make('claim', guid));
  a.setLinks('ok');
  await sim.advance(2 * WAIT_MS);
  expect(ownership.state.kind).toBe('suspended');
});

test('a resume and an import that meet in any write leave one owner, or rarely a pool for the next import', async () => {
  const winners = { resume: 0, import: 0, nobody: 0 };
  for (let nth = 1; nth <= 13; nth++) {
    for (let seed = 1; seed <= 30; seed++) {
      const { sim, a, b, holder } = await suspended('disk', { seed, intervalMs: 300 });
      const process = b.spawn();
      process.beforeWrite(nth, () => {
        b.setLinks('hung');
        a.setLinks('ok');
        sim.scheduler.after(450, () => b.setLinks('ok'));
      });
      await sim.run(Promise.allSettled([SimHolder.start(process, 'tank')]));
      await sim.advance(1000);
      const winner = holder.serving ? 'resume' : sim.owners.length > 0 ? 'import' : 'nobody';
      winners[winner]++;
      if (winner === 'nobody') {
        // Before the losing claim met a new block, it overwrote so many anchors that it may as well have won.
        expect(holder.ownership.state).toMatchObject({ kind: 'faulted', rival: { kind: 'claim' } });
        await sim.run(SimHolder.start(b.spawn(), 'tank'));
      }
      expect(sim.owners).toHaveLength(1);
    }
  }
  expect(Math.min(winners.resume, winners.import)).toBeGreaterThan(10);
  expect(winners.nobody).toBeLessThan(0.02 * 13 * 30);
});

test('failed attempts to resume never use up the proof', async () => {
  const { sim, media, a, holder, deviceOn } = await suspended('disk');
  const { disk } = deviceOn(media[0]);
  let writes = 0;
  disk.writeSlot = async (slot, block) => {
    const torn = ++writes % 3 === 0;
    media[0].putBlock(slot, torn ? undefined : block);
    if (torn) throw new Error('I/O error');
  };
  a.setLinks('ok');
  await sim.until(() => writes >= 90);
  delete disk.writeSlot;
  expect(await sim.until(() => holder.serving)).toBeLessThan(500);
});

test('a read that fails in part does not forget the proof in that part', async () => {
  const { sim, media, a, holder } = await owned('disk');
  a.setLinks('blind spot');
  // The first label takes no writes either, or mending would replace its blocks.
  const { putBlock } = media[0];
  media[0].putBlock = (slot, ...rest) => slot >= 3 && putBlock.call(media[0], slot, ...rest);
  await sim.advance(2 * INTERVAL_MS + 100);
  delete media[0].putBlock;
  holder.process.pause(2 * LEASE_MS);
  for (const slot of [3, 4, 5]) media[0].putBlock(slot, undefined);
  a.setLinks('ok');
  await sim.advance(2 * LEASE_MS + 500);
  expect(holder.serving).toBe(true);
});

test('a suspension that timed out can be cleared, and the beats go on', async () => {
  const { sim, a, holder, ownership } = await suspended('mirror:2');
  holder.timeOut();
  expect(await sim.run(holder.clear())).toMatch(/I\/O error/);
  a.setLinks('ok');
  await sim.advance(WAIT_MS);
  expect(ownership.state.kind).toBe('faulted');
  expect(await sim.run(holder.clear())).toBeUndefined();
  const { seq } = ownership.blockFactory;
  await sim.advance(10 * INTERVAL_MS + 100);
  expect([holder.serving, ownership.blockFactory.seq - seq]).toEqual([true, 10]);
});

test('clear does not resume over an owner that came after the time-out', async () => {
  const { sim, a, b, holder } = await suspended('mirror:2');
  holder.timeOut();
  await sim.run(b.import());
  b.crash();
  a.setLinks('ok');
  expect(await sim.run(holder.clear())).toMatch(/another owner, b/);
  expect(holder.serving).toBe(false);
});

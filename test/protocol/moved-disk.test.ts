import { expect, test } from 'vitest';
import { operate } from './lifecycle/operations.ts';
import { INTERVAL_MS, owned, standings } from './scene.ts';

/** A mirror whose second leg has logged out, and has been recorded as faulted. */
async function withLegAway() {
  const scene = await owned('mirror:2');
  const { sim, a } = scene;
  const [, leg] = scene.media;
  await sim.advance(20 * INTERVAL_MS);
  const restore = leg.snapshot();
  await sim.advance(20 * INTERVAL_MS);
  const lagging = leg.copy();
  await sim.advance(2 * INTERVAL_MS);
  a.logOut(leg);
  await sim.advance(8 * INTERVAL_MS);
  return { ...scene, leg, restore, lagging };
}

test('a leg returns as a new device although its latest heartbeat is damaged', async () => {
  const { sim, a, leg, ownership, deviceOn } = await withLegAway();
  const { lastWritten } = deviceOn(leg).disk;
  const latest = leg.slots.findIndex(({ block }) => block === lastWritten);
  leg.putBlock(latest, undefined);
  a.setLinks('ok');
  await sim.advance(20 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'active']);
});

test('a leg that was restored while it was away is marked, and comes back when it is asked for', async () => {
  const { sim, a, leg, restore, holder, ownership } = await withLegAway();
  restore();
  a.setLinks('ok');
  await sim.advance(20 * INTERVAL_MS);
  expect(ownership.config.groups[0].members[1]).toMatchObject({ standing: 'offline', resync: { cause: 'rollback' } });
  await sim.run(operate(holder).online(leg));
  expect(standings(ownership)).toEqual(['active', 'active']);
});

test('a copy does not follow a device that went before it could be claimed', async () => {
  const { sim, a, leg, lagging, holder, ownership } = await withLegAway();
  a.setLinks('read-only', [leg]);
  await sim.advance(8 * INTERVAL_MS);
  a.logOut(leg);
  holder.process.copies.add(lagging);
  await sim.advance(20 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'faulted']);
  expect(sim.timeline.at(-1)).toContain('is an older copy');
});

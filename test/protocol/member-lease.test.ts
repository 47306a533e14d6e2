import { expect, test } from 'vitest';
import { FRONT_SLOTS } from '../../src/protocol/ports.ts';
import { INTERVAL_MS, LEASE_MS, owned, WAIT_MS } from './scene.ts';

test("a member's data closes a lease after its last beat, and opens when it has been claimed again", async () => {
  const { sim, media, a, holder } = await owned('mirror:2');
  const open = () => media.map((medium) => holder.gate.isOpenTo(medium));
  await sim.advance(2.5 * INTERVAL_MS);
  a.setLinks('down', [media[1]]);
  expect(await sim.until(() => !open()[1])).toBeLessThan(LEASE_MS + INTERVAL_MS / 2);
  expect(open()).toEqual([true, false]);
  a.setLinks('ok');
  await sim.until(() => open()[1], 2 * INTERVAL_MS);
  expect(media[1].slots.slice(0, FRONT_SLOTS).filter(({ block }) => block.kind === 'claim').length).toBeGreaterThan(2);
  expect(sim.seen.has('suspension')).toBe(false);
});

test('a lapsed member whose heartbeats are damaged is checked like a new disk', async () => {
  const { sim, media, a, holder } = await owned('mirror:2');
  a.setLinks('down', [media[1]]);
  await sim.advance(WAIT_MS);
  for (let slot = 0; slot < FRONT_SLOTS; slot++) media[1].putBlock(slot, undefined);
  a.setLinks('ok');
  expect(await sim.until(() => holder.gate.isOpenTo(media[1]))).toBeGreaterThan(WAIT_MS);
});

test('a member that misses one beat, or learns late of a longer interval, stays open', async () => {
  const { sim, media, a, holder } = await owned('mirror:2');
  const closed = () => !holder.gate.isOpenTo(media[1]);
  await sim.run(holder.changeInterval(20 * INTERVAL_MS));
  await sim.advance(1.5 * INTERVAL_MS, closed);
  a.setLinks('down', [media[1]]);
  await sim.advance(INTERVAL_MS, closed);
  a.setLinks('ok');
  await sim.advance(200 * INTERVAL_MS, closed);
  expect(closed()).toBe(false);
  expect(holder.ownership.lease.untilMs - a.nowMs()).toBeGreaterThan(30 * INTERVAL_MS);
});

test("a shorter interval cuts the members' leases", async () => {
  const { sim, media, a, holder } = await owned('mirror:2');
  a.setLinks('hung', [media[1]]);
  await sim.run(holder.changeInterval(100));
  await sim.advance(400);
  expect(media.map((medium) => holder.gate.isOpenTo(medium))).toEqual([true, false]);
});

test('a beat announces the leases once, however many members there are', async () => {
  const { sim, events } = await owned('raidz2:8');
  await sim.advance(INTERVAL_MS / 2);
  events.length = 0;
  await sim.advance(10 * INTERVAL_MS);
  expect(events.filter(({ kind }) => kind === 'member-leases')).toHaveLength(10);
});

/** The reads of its heartbeats take so many intervals. The last figure holds from then on. */
function slowDown({ ownership, deviceOn }, medium, ...lags) {
  const { clock } = ownership.world;
  const { disk } = deviceOn(medium);
  const read = disk.readSlots.bind(disk);
  disk.readSlots = async (deadlineMs) => {
    const lagMs = (lags.length > 1 ? lags.shift() : lags[0]) * INTERVAL_MS;
    await new Promise((resolve) => clock.at(clock.nowMs() + lagMs, resolve));
    return read(deadlineMs);
  };
}

test.for([1.1, 1.4])('a member whose beats take %d intervals keeps its lease', async (intervals) => {
  const scene = await owned('mirror:2');
  const { sim, media, holder } = scene;
  const closed = () => !holder.gate.isOpenTo(media[1]);
  await sim.advance(2.5 * INTERVAL_MS);
  slowDown(scene, media[1], intervals);
  await sim.advance(50 * INTERVAL_MS, closed);
  expect(closed()).toBe(false);
  // It counts as failing, and that does not flap.
  expect(scene.events.filter(({ kind }) => kind === 'device')).toHaveLength(1);
});

test('a member that hangs does not keep the renewals of the others from the gate until the next beat', async () => {
  const { sim, media, a, events } = await owned('mirror:2');
  await sim.advance(INTERVAL_MS / 2);
  a.setLinks('hung', [media[1]]);
  events.length = 0;
  await sim.until(() => events.some(({ kind }) => kind === 'beat'));
  expect(await sim.until(() => events.some(({ kind }) => kind === 'member-leases'))).toBeLessThan(INTERVAL_MS / 2);
});

test.for([[1.9, 0.9, 1.3, 0], [1.1], [1.4]])('beats of %d intervals and on cost a lone disk no lease', async (lags) => {
  const scene = await owned('disk');
  await scene.sim.advance(2.5 * INTERVAL_MS);
  slowDown(scene, scene.media[0], ...lags);
  await scene.sim.advance(50 * INTERVAL_MS);
  expect(scene.events.filter(({ kind }) => kind === 'suspended')).toEqual([]);
});

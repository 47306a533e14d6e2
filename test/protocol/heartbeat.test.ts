import { expect, test } from 'vitest';
import { release } from '../../src/protocol/release.ts';
import { blocksOn, INTERVAL_MS, LEASE_MS, owned, standings, timed } from './scene.ts';

const suspensions = (events) => events.filter(({ kind }) => kind === 'suspended');

test('one hung disk of four is named at the next beat, and costs no lease', async () => {
  const { sim, media, a, events, deviceOn } = await owned('raidz1:4');
  a.setLinks('hung', [media[2]]);
  expect(await sim.until(() => !deviceOn(media[2]).healthy)).toBeLessThan(2 * INTERVAL_MS + 50);
  await sim.advance(20 * INTERVAL_MS);
  expect(events.filter(({ kind }) => kind === 'device').map(({ path }) => path)).toEqual(['d2']);
  expect(suspensions(events)).toEqual([]);
});

test('a slot that cannot be read is written, which often heals it', async () => {
  const { sim, media, ownership } = await owned('mirror:2');
  media[0].badSlots.add(10);
  await sim.advance(6 * INTERVAL_MS);
  expect(media[0].badSlots.size).toBe(0);
  expect(standings(ownership)).toEqual(['active', 'active']);
});

test('a device with a slot that stays unreadable stops voting, because no importer could count it', async () => {
  const { sim, media, a, b, ownership } = await owned('mirror:2');
  for (const node of [a, b]) node.setLinks('blind spot', [media[0]]);
  await sim.advance(8 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['faulted', 'active']);
  a.crash();
  await sim.advance(10);
  expect((await sim.run(b.import())).serving).toBe(true);
});

test('every beat goes to a front slot, where nodes that disagree on the size of a disk both look', async () => {
  const { sim, media } = await owned('disk');
  await sim.advance(60 * INTERVAL_MS);
  expect(media[0].slots.map(({ block }) => block.kind)).toEqual([...Array(6).fill('beat'), ...Array(6).fill('claim')]);
});

test("damaged blocks and a loser's stray claim are mended, and are no fault", async () => {
  const { sim, media, holder, ownership } = await owned('disk');
  media[0].putBlock(1, { ...blocksOn(media[0])[11], openId: 'loser', epoch: 99 });
  for (const slot of [2, 3, 8, 11]) media[0].putBlock(slot, undefined);
  await sim.advance(5 * INTERVAL_MS);
  expect(holder.serving).toBe(true);
  expect(blocksOn(media[0]).map(({ openId }) => openId)).toEqual(Array(12).fill(ownership.blockFactory.openId));
});

test('a foreign beat is a fault within one interval, and a displaced owner marks nothing', async () => {
  const { sim, media, holder, ownership } = await owned('disk');
  media[0].putBlock(9, { ...blocksOn(media[0])[0], kind: 'beat', openId: 'rival', node: 'x' });
  const { changes } = media[0];
  expect(await sim.until(() => ownership.ended)).toBeLessThan(INTERVAL_MS + 10);
  expect(ownership.state).toMatchObject({ kind: 'faulted', rival: { node: 'x' } });
  expect(await sim.run(holder.export())).toBe(false);
  expect(media[0].changes).toBe(changes);
});

test('a path that comes to lead to another member of the pool is dropped, and is no rival', async () => {
  const { sim, media, holder, ownership, deviceOn } = await owned('mirror:3');
  const { guid, disk } = deviceOn(media[0]);
  disk.medium = media[1];
  await sim.until(() => !ownership.held.has(guid), 2 * INTERVAL_MS);
  expect(holder.serving).toBe(true);
});

test('a released ownership leaves no timer behind to keep its process alive', async () => {
  const { sim, holder } = await owned('disk');
  await sim.run(holder.run(release));
  const { events } = sim.scheduler;
  await sim.advance(10 * INTERVAL_MS);
  expect(sim.scheduler.events).toBe(events);
});

test('a lapse is blamed on the disks or on the holder, whichever was late', async () => {
  const causeOf = async (upset) => {
    const scene = await owned('disk');
    await upset(scene);
    await scene.sim.advance(2 * LEASE_MS);
    return suspensions(scene.events)[0].cause;
  };
  expect(await causeOf(({ a }) => a.setLinks('hung'))).toMatch(/disks.*d0/);
  expect(await causeOf(({ holder }) => holder.process.pause(LEASE_MS + 500))).toMatch(/holder ran/);
  // It wakes with a moment of its lease left, and begins a beat that cannot end in time.
  const wakeJustInTime = ({ sim, a, media, holder, ownership }) => {
    a.link(media[0]).latencyMs = 100;
    holder.process.pause(a.trueMs(ownership.lease.untilMs) - sim.nowMs - 1);
  };
  expect(await causeOf(wakeJustInTime)).toMatch(/holder ran/);
});

test('a longer interval is used only once every block has it', async () => {
  const { sim, media, a, holder, ownership, events } = await owned('disk');
  await sim.run(holder.changeInterval(10_000));
  await sim.until(() => ownership.lease.untilMs - a.nowMs() > LEASE_MS, 8 * INTERVAL_MS);
  expect(blocksOn(media[0]).map(({ intervalMs }) => intervalMs)).toEqual(Array(12).fill(10_000));
  await sim.advance(20_000);
  const { seq } = ownership.blockFactory;
  await sim.advance(100_000);
  expect(ownership.blockFactory.seq - seq).toBe(10);
  expect(suspensions(events)).toEqual([]);
});

test('a member that missed a longer interval does not starve the lease when it returns', async () => {
  const { sim, media, a, holder, events } = await owned('disk disk');
  a.link(media[1]).latencyMs = 20;
  a.setLinks('down', [media[0]]);
  await sim.run(holder.changeInterval(10_000));
  await sim.advance(60_000);
  a.setLinks('ok');
  await sim.advance(120_000);
  expect(suspensions(events)).toEqual([]);
});

test('a shorter interval is published only under a lease that is as short', async () => {
  const { sim, media, a, holder, ownership } = await owned('disk');
  holder.gate.lagMs = 900;
  const change = holder.changeInterval(100);
  // A resume at this point must not win the long lease back.
  ownership.suspend('the gate closed');
  await sim.run(change);
  await sim.until(() => holder.serving && blocksOn(media[0]).some(({ intervalMs }) => intervalMs === 100));
  expect(ownership.lease.untilMs - a.nowMs()).toBeLessThanOrEqual(300);
});

test('after the interval is cut, a takeover soon takes the shorter wait', async () => {
  const { sim, a, b, holder } = await owned('disk');
  await sim.run(holder.changeInterval(100));
  await sim.advance(1000);
  a.crash();
  expect((await timed(sim, b.import())).tookMs).toBeLessThan(500);
});

test.each([500, 20_000])('an interval of %i ms is in every block long before the next beat was due', async (ms) => {
  const { sim, media, holder, events } = await owned('mirror:2', { intervalMs: 5000 });
  await sim.advance(1000);
  await sim.run(holder.changeInterval(ms));
  await sim.advance(250);
  expect(media.flatMap(blocksOn).map(({ intervalMs }) => intervalMs)).toEqual(Array(24).fill(ms));
  expect(suspensions(events)).toEqual([]);
});

test('publishing an interval on a slow disk costs no lease', async () => {
  const { sim, media, a, holder, events } = await owned('disk');
  a.link(media[0]).latencyMs = 200;
  await sim.run(holder.changeInterval(10_000));
  await sim.advance(60_000);
  expect(blocksOn(media[0]).map(({ intervalMs }) => intervalMs)).toEqual(Array(12).fill(10_000));
  expect(events.filter(({ kind }) => kind === 'device' || kind === 'suspended')).toEqual([]);
});

test('a beat that fails is tried again within its interval, in another slot, and the device stays healthy', async () => {
  const { sim, media, events, deviceOn } = await owned('disk');
  const device = deviceOn(media[0]);
  const write = device.disk.writeSlot.bind(device.disk);
  const writes = [];
  device.disk.writeSlot = (slot, block, deadlineMs) =>
    writes.push({ slot, seq: block.seq }) % 2 ? Promise.reject(new Error('I/O error')) : write(slot, block, deadlineMs);
  await sim.advance(40 * INTERVAL_MS);
  await sim.until(() => writes.length % 2 === 0);
  expect(writes.length).toBeGreaterThanOrEqual(78);
  for (let at = 0; at < writes.length; at += 2) {
    expect(writes[at + 1].seq).toBe(writes[at].seq);
    expect(writes[at + 1].slot).not.toBe(writes[at].slot);
  }
  expect(device.stats.writeErrors).toBe(writes.length / 2);
  expect(events.filter(({ kind }) => kind === 'device' || kind === 'suspended')).toEqual([]);
});

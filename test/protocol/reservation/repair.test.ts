import { expect, test } from 'vitest';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { CONFLICT } from '../../sim/lun.ts';
import { INTERVAL_MS, standings } from '../scene.ts';
import { ASLEEP_MS, exported, FENCE_SCSI_KEY, FREE, own, owned, reservedBy } from './scene.ts';

const isEnforced = (holder) => () => holder.serving && lackOfEnforcement(holder) === undefined;

test('a conflict suspends the pool at once, and is not counted against the disk', async () => {
  const { sim, media, luns, a, holder, ownership, events, deviceOn, count } = await owned('disk');
  a.multipath(luns[0]).migrate();
  await sim.until(() => sim.seen.has('reservation conflict'), INTERVAL_MS);
  expect(ownership.state).toMatchObject({ kind: 'suspended', byConflict: true });
  expect(holder.gate.tripped).toBe(true);
  await sim.until(isEnforced(holder), INTERVAL_MS);
  expect([count('suspended'), count('resumed')]).toEqual([1, 1]);
  expect(events.filter(({ kind }) => kind === 'device')).toEqual([]);
  expect(deviceOn(media[0]).healthy).toBe(true);
});

test('a conflict on one leg of a mirror is repaired, and costs no leg', async () => {
  const { sim, luns, a, holder, ownership, count } = await owned('mirror:2');
  a.multipath(luns[1]).migrate();
  await sim.advance(10 * INTERVAL_MS);
  expect(lackOfEnforcement(holder)).toBeUndefined();
  expect(standings(ownership)).toEqual(['active', 'active']);
  expect([count('suspended'), count('device')]).toEqual([1, 0]);
});

test('a mirror goes on without a leg that other software has reserved', async () => {
  const { sim, luns, holder, ownership, count } = await owned('mirror:2');
  const stranger = Symbol('stranger');
  luns[1].forget();
  luns[1].addForeignKey(FENCE_SCSI_KEY, stranger);
  luns[1].reserve(stranger, FENCE_SCSI_KEY);
  await sim.advance(20 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'faulted']);
  expect(holder.data.openLuns).toEqual([luns[0]]);
  expect(count('suspended')).toBe(1);
  expect(luns[1].state).toEqual({ holder: FENCE_SCSI_KEY, keys: [FENCE_SCSI_KEY] });
});

test('keys that the target has forgotten are back after the next beat, with no suspension', async () => {
  const { sim, luns, holder, count } = await owned('mirror:2', { paths: 2 });
  for (const lun of luns) lun.forget();
  await sim.until(isEnforced(holder), 2 * INTERVAL_MS);
  expect(count('suspended')).toBe(0);
});

test('a new path gets the key before the next beat, but only once the writes under way have ended', async () => {
  const { sim, luns, a, holder, count } = await owned('disk');
  const stalled = holder.data.write(luns[0], { stalledMs: INTERVAL_MS / 4 });
  a.multipath(luns[0]).add();
  await sim.until(() => luns[0].keys.size === 2, INTERVAL_MS / 2);
  expect(stalled.fate).toBe('landed');
  expect(holder.data.openLuns).toEqual([]);
  await sim.until(isEnforced(holder), 10);
  expect(count('suspended') + count('beat')).toBe(0);
});

test('new paths are still found at once after a fault that was cleared', async () => {
  const { sim, luns, a, holder, ownership } = await owned('disk');
  ownership.suspend('the gate closed');
  holder.timeOut();
  await sim.run(holder.clear());
  await sim.advance(1.5 * INTERVAL_MS);
  a.multipath(luns[0]).add();
  await sim.until(isEnforced(holder), INTERVAL_MS / 10);
  expect(luns[0].state).toEqual(reservedBy(holder, 2));
});

test('a path that is down at the import gets the key when it returns', async () => {
  const scene = exported('disk', { paths: 2 });
  const [down] = scene.a.multipath(scene.luns[0]).routes;
  down.isUp = false;
  const { sim, luns, holder } = await own(scene);
  expect(luns[0].state).toEqual(reservedBy(holder, 1));
  down.isUp = true;
  await sim.until(isEnforced(holder), INTERVAL_MS / 2);
  expect(luns[0].state).toEqual(reservedBy(holder, 2));
});

test.for([0, 1])('an export takes the key from path %d, which is down', async (at) => {
  const { sim, luns, a, holder } = await owned('disk', { paths: 2 });
  a.multipath(luns[0]).routes[at].isUp = false;
  expect(await sim.run(holder.export())).toBe(true);
  expect(luns[0].state).toEqual(FREE);
});

test('an export takes the key from paths that are all gone', async () => {
  const { sim, luns, a, holder } = await owned('disk', { paths: 2 });
  a.multipath(luns[0]).migrate();
  await sim.run(holder.export());
  expect(luns[0].state).toEqual(FREE);
});

test('an export keeps the key while a write is stalled, so that the next owner can abort it', async () => {
  const { sim, luns, b, holder } = await owned('disk');
  const stalled = holder.data.write(luns[0], { stalledMs: ASLEEP_MS });
  await sim.run(holder.export());
  expect(luns[0].state).toEqual(reservedBy(holder));
  await sim.run(b.import());
  expect(stalled.fate).toBe('aborted');
});

test('a gate that cannot hold I/O stays open, and gets no key while it is', async () => {
  const scene = exported('disk');
  scene.a.canHold = false;
  const { sim, media, luns, holder, problemOn } = await own(scene);
  expect(luns[0].state).toEqual(reservedBy(holder));
  luns[0].forget();
  await sim.advance(5 * INTERVAL_MS, () => holder.data.openLuns.length === 0);
  expect(holder.data.openLuns).toEqual(luns);
  expect(luns[0].state).toEqual(FREE);
  expect(problemOn(media[0])).toContain('only the dm gate can hold I/O');
});

test('a path that takes no key is named, and is not tried so often that the data is forever held', async () => {
  const { sim, media, luns, a, holder, problemOn, count } = await owned('disk');
  const [lun] = luns;
  // Heartbeats keep to the path that works.
  const multipath = a.multipath(lun);
  multipath.pick = () => multipath.routes[0].nexus;
  const { name } = multipath.add();
  const { register } = lun;
  lun.register = (sender, nexus, from, to) => {
    if (!from) throw new Error('no room for a key');
    register.call(lun, sender, nexus, from, to);
  };
  await sim.advance(28_000);
  expect(problemOn(media[0])).toBe(`its path ${name} takes no key: no room for a key`);
  // Three tries, and one after each rest of 0.5, 1, 2, 4 and 8 s.
  expect(count('reserved')).toBe(8);
  lun.register = register;
  await sim.until(() => problemOn(media[0]) === undefined, 30_000);
  expect(lun.state).toEqual(reservedBy(holder, 2));
});

test('a later key that the storage will not remove is named, and does not keep the data closed', async () => {
  const { sim, media, luns, a, holder, reservations, problemOn } = await owned('disk');
  const stray = `${reservations.key.slice(0, 8)}0badc0de`;
  luns[0].ignoresHolder = true;
  luns[0].keys.set(Symbol('a failed import'), stray);
  a.multipath(luns[0]).add();
  await sim.advance(3 * INTERVAL_MS);
  expect(problemOn(media[0])).toContain(`keeps the key 0x${stray} of a failed import`);
  expect(holder.data.openLuns).toEqual(luns);
  await sim.run(holder.export());
  const next = await sim.run(a.import());
  expect(luns[0].state).toEqual(reservedBy(next, 2));
});

test('data that no path can write stays closed, though the key of a lost login is on the LUN', async () => {
  const { sim, luns, a, holder } = await owned('disk');
  const multipath = a.multipath(luns[0]);
  const [lost] = multipath.routes;
  // As if the labels lay on another LUN.
  multipath.pick = () => lost.nexus;
  luns[0].register = (sender, nexus, from) => {
    throw from ? CONFLICT : new Error('no room for a key');
  };
  multipath.add(lost);
  await sim.advance(INTERVAL_MS);
  await sim.advance(20_000, () => holder.data.openLuns.length > 0);
  expect(holder.data.openLuns).toEqual([]);
});

test('a key that stays does not slow the search for a returning path', async () => {
  const scene = exported('disk', { paths: 2 });
  const [down] = scene.a.multipath(scene.luns[0]).routes;
  down.isUp = false;
  const { sim, media, luns, reservations, problemOn } = await own(scene);
  luns[0].ignoresHolder = true;
  luns[0].keys.set(Symbol('a failed import'), `${reservations.key.slice(0, 8)}0badc0de`);
  await sim.until(() => problemOn(media[0]) !== undefined);
  await sim.advance(INTERVAL_MS / 4);
  down.isUp = true;
  await sim.until(() => luns[0].keys.has(down.nexus), INTERVAL_MS / 2);
  expect(luns[0].keys.get(down.nexus)).toBe(reservations.key);
});

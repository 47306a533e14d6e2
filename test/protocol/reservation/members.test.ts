import { expect, test } from 'vitest';
import { sleepUntil } from '../../../src/base/concurrency.ts';
import { STRAGGLER_MS } from '../../../src/protocol/timing.ts';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { operate } from '../lifecycle/operations.ts';
import { INTERVAL_MS } from '../scene.ts';
import { exported, FREE, own, owned, reservedBy, statesOf } from './scene.ts';

test('two members on one LUN share a key, which stays until both have left', async () => {
  const scene = exported('mirror:3');
  const [, second, third] = scene.media;
  third.lun = third.dataLun = second.lun;
  const { sim, holder } = await own(scene);
  expect(second.lun.commands.filter((command) => command !== 'read')).toEqual(['register', 'reserve']);
  await sim.run(operate(holder).detach(third));
  await sim.advance(2 * INTERVAL_MS);
  expect(lackOfEnforcement(holder)).toBeUndefined();
  await sim.run(operate(holder).detach(second));
  expect(second.lun.state).toEqual(FREE);
});

test("data beside the labels that is found late opens only after the dead owner's key has gone", async () => {
  const scene = exported('mirror:2');
  const { sim, media, luns, a, b } = scene;
  const late = (media[1].dataLun = sim.addDisk().lun);
  const { holder } = await own(scene);
  expect(statesOf([late, luns[1]])).toEqual([reservedBy(holder), FREE]);
  a.crash();
  b.unseen.add(late);
  const heir = await sim.run(b.import());
  expect(heir.data.openLuns).toEqual([luns[0]]);
  expect(late.state).toEqual(reservedBy(holder));
  b.unseen.clear();
  void heir.imported.reservations.settle();
  await sim.until(() => heir.data.openLuns.includes(late), INTERVAL_MS);
  expect(late.state).toEqual(reservedBy(heir));
});

test('a leg that the takeover did not see is preempted before it is used again', async () => {
  const { sim, media, luns, a, b, holder } = await owned('mirror:3');
  a.crash();
  b.setLinks('down', [media[2]]);
  const heir = await sim.run(b.import());
  expect(luns[2].state).toEqual(reservedBy(holder));
  b.setLinks('ok');
  await sim.until(() => heir.data.openLuns.includes(luns[2]), 20 * INTERVAL_MS);
  expect(luns[2].state).toEqual(reservedBy(heir));
});

test('a disk that joins is reserved before its data opens, however long the joining takes', async () => {
  const { sim, media, holder } = await owned('disk');
  const { clock } = holder.process.world;
  const confirm = () => new Promise((resolve) => clock.at(clock.nowMs() + 3 * INTERVAL_MS, resolve));
  const medium = sim.addDisk();
  const { lun } = medium;
  void operate(holder, { confirm }).attach(media[0], medium);
  await sim.until(() => holder.data.openLuns.includes(lun));
  expect(lun.state).toEqual(reservedBy(holder));
});

test('a disk is released when it goes offline, reserved when it returns, and released when it leaves', async () => {
  const { sim, media, luns, holder } = await owned('mirror:2', { paths: 2 });
  const { offline, online, detach } = operate(holder);
  await sim.run(offline(media[1]));
  expect(statesOf(luns)).toEqual([reservedBy(holder, 2), FREE]);
  await sim.run(online(media[1]));
  await sim.until(() => holder.data.openLuns.includes(luns[1]), 2 * INTERVAL_MS);
  expect(luns[1].state).toEqual(reservedBy(holder, 2));
  await sim.run(detach(media[1]));
  expect(statesOf(luns)).toEqual([reservedBy(holder, 2), FREE]);
});

test('a witness and an idle spare stay unreserved', async () => {
  const { luns, holder } = await owned('disk witness spare');
  expect(statesOf(luns)).toEqual([reservedBy(holder), FREE, FREE]);
});

test("a pool that is destroyed after a crash keeps no key, not even the dead owner's", async () => {
  const { sim, luns, a, b } = await owned('mirror:2');
  a.crash();
  const heir = await sim.run(b.import());
  await sim.run(operate(heir).destroy());
  await sim.run(heir.export());
  expect(statesOf(luns)).toEqual([FREE, FREE]);
});

test('a split releases the legs that go, and the new pool reserves them with keys of its own', async () => {
  const { sim, luns, b, holder, ownership } = await owned('mirror:2');
  const { reservation } = await sim.run(operate(holder).split('half'));
  expect(statesOf(luns)).toEqual([reservedBy(holder), FREE]);
  expect(reservation.tag).not.toBe(ownership.config.reservation.tag);
  const other = await sim.run(b.import('half'));
  expect(statesOf(luns)).toEqual([reservedBy(holder), reservedBy(other)]);
});

test('a member that is slower than the others is reserved and opened all the same', async () => {
  const { sim, media, luns, a } = exported('mirror:2 witness');
  const holder = await sim.run(a.import());
  const { disk } = [...holder.ownership.held.values()].find((device) => device.disk.medium === media[1]);
  const readSlots = disk.readSlots.bind(disk);
  const { clock } = holder.ownership.world;
  disk.readSlots = (deadlineMs) =>
    sleepUntil(clock, clock.nowMs() + STRAGGLER_MS + 50).then(() => readSlots(deadlineMs));
  luns[1].forget();
  await sim.advance(5 * INTERVAL_MS);
  expect(luns[1].state).toEqual(reservedBy(holder));
  expect(holder.data.openLuns).toContain(luns[1]);
});

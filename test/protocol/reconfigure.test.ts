import { expect, test } from 'vitest';
import { relabelAt } from '../../src/protocol/claim-new-disks.ts';
import { reguid } from '../../src/protocol/lifecycle/whole-pool.ts';
import { writeLabels } from '../../src/protocol/reconfigure.ts';
import { forEachCrash } from '../sim/crashes.ts';
import { operate } from './lifecycle/operations.ts';
import { INTERVAL_MS, LEASE_MS, owned, standings, timed, WAIT_MS } from './scene.ts';

test('a crash in any write of a change of voters leaves no two nodes a quorum each', async () => {
  const scenario = async (sim, doomed) => {
    const media = sim.pool('mirror:3', { intervalMs: 100 });
    const holder = await sim.run(sim.node('a').import());
    await doomed(holder.process, () => operate(holder).offline(media[1], media[2]));
    holder.process.kill();
    const [b, c] = [sim.node('b'), sim.node('c')];
    b.setLinks('down', media.slice(1));
    c.setLinks('down', media.slice(0, 1));
    await sim.run(Promise.allSettled([b.import(), c.import()]));
    expect(sim.owners.length).toBeLessThan(2);
  };
  expect(await forEachCrash(scenario, { fates: ['lands'] })).toBeGreaterThan(16);
});

test('an acknowledged change is seen by every quorum', async () => {
  for (const lost of [0, 1, 2]) {
    const { sim, media, a, b, holder } = await owned('mirror:3');
    a.setLinks('read-only', [media[0]]);
    await sim.run(holder.setProperty('comment', 'kept'));
    a.crash();
    b.setLinks('down', [media[lost]]);
    expect((await sim.run(b.import())).ownership.config.properties).toEqual({ comment: 'kept' });
  }
});

test.each(['disk disk', 'mirror:2'])('a %s outlives a disk that fails during a change of GUID', async (topology) => {
  const { sim, media, a, b, holder } = await owned(topology);
  a.setLinks('read-only', [media[1]]);
  const guid = await sim.run(operate(holder).reguid());
  a.crash();
  const { ownership } = await sim.run(b.import());
  expect(standings(ownership)).toEqual(['active', 'active']);
  expect(media.map(({ label }) => [label.config.guid, label.config.former])).toEqual(Array(2).fill([guid, undefined]));
});

test.each([0, 12])('a leg that is away during a change of GUID returns, with %i damaged blocks', async (damaged) => {
  const { sim, media, a, holder, ownership } = await owned('mirror:3');
  a.setLinks('down', [media[2]]);
  await sim.advance(8 * INTERVAL_MS);
  for (let slot = 0; slot < damaged; slot++) media[2].putBlock(slot, undefined);
  const guid = await sim.run(holder.run((it) => reguid(it, { missingOk: true })));
  await sim.advance(8 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'active', 'faulted']);
  a.setLinks('ok');
  await sim.advance(40 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'active', 'active']);
  expect(media[2].label.config.guid).toBe(guid);
});

test('moving the end labels never puts an older configuration back', async () => {
  const { sim, media, holder, ownership, deviceOn } = await owned('disk');
  const { label } = media[0];
  await sim.run(holder.setProperty('comment', 'kept'));
  await sim.run(relabelAt(ownership, deviceOn(media[0]), (media[0].sizeBytes *= 2), label));
  expect(media[0].label).toMatchObject({ spanBytes: media[0].sizeBytes, config: ownership.config });
});

test('an owner that stalls in any write of a move does not resume over its successor', async () => {
  for (let nth = 1; nth <= 6; nth++) {
    const { sim, media, b, holder, ownership } = await owned('disk', { seed: nth });
    media[0].sizeBytes *= 2;
    holder.process.beforeWrite(nth, () => holder.process.pause(3 * WAIT_MS));
    void operate(holder).expand(media[0]).catch(String);
    await sim.advance(100);
    await sim.run(b.import());
    b.crash();
    await sim.advance(3 * WAIT_MS);
    expect(ownership.state.kind).toBe('faulted');
  }
});

test('a move that loses its lease does not block the beats', async () => {
  const { sim, media, holder, ownership, deviceOn } = await owned('disk');
  const move = relabelAt(ownership, deviceOn(media[0]), (media[0].sizeBytes *= 2), media[0].label);
  holder.process.pause(LEASE_MS + 500);
  expect((await timed(sim, move)).error.failure).toBe('failed');
  await sim.advance(INTERVAL_MS);
  const { writes } = deviceOn(media[0]).stats;
  await sim.advance(5 * INTERVAL_MS);
  expect(deviceOn(media[0]).stats.writes).toBeGreaterThanOrEqual(writes + 5);
});

test('a disk that went without beats while it joined is not labelled, because another pool may have it', async () => {
  const { sim, media, a, holder, ownership, deviceOn } = await owned('disk');
  const fresh = sim.addDisk();
  const confirm = async () => {
    const { disk } = deviceOn(fresh);
    disk.writeSlot = () => Promise.reject(new Error('I/O error'));
    await new Promise((resolve) => ownership.world.clock.at(a.nowMs() + WAIT_MS, resolve));
  };
  const { error } = await timed(sim, operate(holder, { confirm }).attach(media[0], fresh));
  expect(error.message).toBe('d1: I/O error');
  expect([fresh.label, holder.serving]).toEqual([undefined, true]);
});

test('a joining disk that another pool takes is given up, and is no fault', async () => {
  const { sim, media, holder, ownership } = await owned('disk');
  const fresh = sim.addDisk();
  const theirs = { ...media[0].slots[0].block, kind: 'beat', openId: 'other', poolGuid: 'other' };
  const confirm = async () => fresh.putBlock(0, theirs);
  expect((await timed(sim, operate(holder, { confirm }).attach(media[0], fresh))).error.failure).toBe('failed');
  expect([fresh.label, holder.serving, ownership.held.size]).toEqual([undefined, true, 1]);
});

test('a label write that was slow stops once its disk has been given up', async () => {
  const { sim, media, holder } = await owned('mirror:2');
  const { ownership } = holder;
  const device = ownership.held.get(media[1].label.deviceGuid);
  const writeLabel = device.disk.writeLabel.bind(device.disk);
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  device.disk.writeLabel = (...args) => {
    device.disk.writeLabel = writeLabel;
    return writeLabel(...args).then(() => answered);
  };
  const slow = Promise.allSettled([writeLabels(ownership, device)]);
  await sim.advance(INTERVAL_MS);
  await sim.run(operate(holder).offline(media[1]));
  await sim.run(operate(holder).online(media[1]));
  answer();
  await sim.run(slow);
  const generations = media[1].view(media[1].spanBytes).labels.map(({ config }) => config.generation);
  expect(generations).toEqual(Array(4).fill(ownership.config.generation));
});

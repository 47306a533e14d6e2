import { expect, test } from 'vitest';
import { reconfigure } from '../../src/protocol/reconfigure.ts';
import { release } from '../../src/protocol/release.ts';
import { spotCheck } from '../../src/protocol/spot-check.ts';
import { blocksOn, INTERVAL_MS, owned } from './scene.ts';

/** Node b has taken over from a, which `beat` writes for. */
async function takenOver() {
  const scene = await owned('mirror:2');
  const { sim, media, a, b, ownership: old } = scene;
  await sim.advance(2.5 * INTERVAL_MS);
  const { guid } = scene.deviceOn(media[0]);
  a.crash();
  await sim.advance(10);
  const { ownership } = await sim.run(b.import());
  const beat = (slot, changes = {}) => media[0].putBlock(slot, { ...old.blockFactory.make('beat', guid), ...changes });
  return { sim, media, ownership, beat };
}

test('a late beat of the owner before is recorded on the disks and mended, and the pool stays', async () => {
  const { sim, media, ownership, beat } = await takenOver();
  expect(media[1].label.config.lateWriter).toBeUndefined();
  beat(2);
  await sim.advance(3 * INTERVAL_MS);
  expect(ownership.state.kind).toBe('online');
  expect(media.map(({ label }) => label.config.lateWriter.node)).toEqual(['a', 'a']);
  expect(new Set(blocksOn(media[0]).map(({ node }) => node))).toEqual(new Set(['b']));

  await sim.run(reconfigure(ownership, (config) => ({ ...config, lateWriter: undefined })));
  await sim.advance(3 * INTERVAL_MS);
  expect(media[0].label.config.lateWriter).toBeUndefined();
});

test.for([
  [
    'a second beat follows',
    async ({ sim, beat }) => [beat(2), await sim.advance(3 * INTERVAL_MS), beat(3, { seq: 99 })],
  ],
  ['two beats come together', ({ beat }) => [beat(2), beat(3, { seq: 99 })]],
  ['the beat is of a node that the import has not seen', ({ beat }) => beat(2, { openId: 'stranger' })],
  ['the anchors are gone', ({ beat }) => [0, 1, 2, 3, 4].forEach((slot) => beat(slot))],
])('the pool faults if %s', async ([, write]) => {
  const scene = await takenOver();
  await write(scene);
  await scene.sim.advance(2 * INTERVAL_MS);
  expect(scene.ownership.state).toMatchObject({ kind: 'faulted', rival: { node: 'a' } });
});

test("a spot check finds a new owner between two beats, and takes a loser's claim for none", async () => {
  const { sim, media, ownership, deviceOn } = await owned('disk');
  await sim.advance(1.1 * INTERVAL_MS);
  const foreign = { ...blocksOn(media[0])[0], openId: 'other', node: 'b', epoch: 99 };
  const check = () => sim.run(spotCheck(ownership, deviceOn(media[0])));
  for (const slot of [0, 1, 2]) media[0].putBlock(slot, { ...foreign, kind: 'claim' });
  for (let round = 0; round < 20; round++) await check();
  expect(ownership.state.kind).toBe('online');
  const { seq } = ownership.blockFactory;
  for (let slot = 0; slot < 12; slot++) media[0].putBlock(slot, { ...foreign, kind: 'beat' });
  await check();
  expect([ownership.state.kind, ownership.blockFactory.seq]).toEqual(['faulted', seq]);
});

test('an export that finds a late beat does not mark the disk clean', async () => {
  const { sim, ownership, beat } = await takenOver();
  await sim.advance(INTERVAL_MS / 2);
  beat(2);
  expect(await sim.run(release(ownership))).toBe(false);
});

test('after --missing-ok no beat counts as late, because its writer may still have the pool', async () => {
  const { sim, media, a, b } = await owned('mirror:2');
  await sim.advance(2.5 * INTERVAL_MS);
  const beat = blocksOn(media[1]).find(({ kind }) => kind === 'beat');
  a.crash();
  await sim.advance(10);
  b.setLinks('down', [media[0]]);
  const { ownership } = await sim.run(b.import('tank', { missingOk: true }));
  media[1].putBlock(2, beat);
  await sim.advance(2 * INTERVAL_MS);
  expect(ownership.state.kind).toBe('faulted');
});

import { expect, test } from 'vitest';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { INTERVAL_MS } from '../scene.ts';
import { exported, FENCE_SCSI_KEY, FREE, own, owned } from './scene.ts';

test('a LUN with a key of other software is left alone, and reserved once that has gone', async () => {
  const scene = exported('disk');
  const remove = scene.luns[0].addForeignKey(FENCE_SCSI_KEY);
  const { sim, media, luns, holder, problemOn } = await own(scene);
  expect(new Set(luns[0].commands)).toEqual(new Set(['read']));
  expect(holder.data.openLuns).toEqual(luns);
  expect(problemOn(media[0])).toContain("seems to be fence_scsi's");
  remove();
  await sim.advance(2 * INTERVAL_MS);
  expect(lackOfEnforcement(holder)).toBeUndefined();
  expect(problemOn(media[0])).toBeUndefined();
});

test('a node that other software has fenced does not register, and cannot import', async () => {
  const { sim, luns, a } = exported('disk');
  const stranger = Symbol('stranger');
  luns[0].addForeignKey(FENCE_SCSI_KEY, stranger);
  luns[0].reserve(stranger, FENCE_SCSI_KEY);
  await expect(sim.run(a.import())).rejects.toThrow('reservation conflict');
  expect(new Set(luns[0].commands)).toEqual(new Set(['read']));
});

test("a takeover and an export remove only the pool's keys, also beside a foreign one on the node's own path", async () => {
  const { sim, luns, a, b } = await owned('disk', { paths: 2 });
  luns[0].addForeignKey(FENCE_SCSI_KEY, b.multipath(luns[0]).routes[0].nexus);
  a.crash();
  const heir = await sim.run(b.import());
  const { key } = heir.imported.reservations;
  expect(luns[0].state).toEqual({ holder: key, keys: [FENCE_SCSI_KEY, key] });
  await sim.run(heir.export());
  expect(luns[0].state).toEqual({ holder: undefined, keys: [FENCE_SCSI_KEY] });
});

test.for([
  { change: { isSupported: false }, problem: 'the storage has no persistent reservations' },
  { change: { objection: 'it is shared' }, problem: 'it is shared' },
])('a LUN is used unreserved, and named, if $problem', async ({ change, problem }) => {
  const scene = exported('disk');
  Object.assign(scene.luns[0], change);
  const { media, luns, holder, problemOn } = await own(scene);
  expect(holder.data.openLuns).toEqual(luns);
  expect([luns[0].state, problemOn(media[0])]).toEqual([FREE, problem]);
});

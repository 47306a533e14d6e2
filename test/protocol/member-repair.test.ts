import { expect, test } from 'vitest';
import { SimHolder } from '../sim/holder.ts';
import { operate } from './lifecycle/operations.ts';
import { exported, INTERVAL_MS, owned, standings, timed, WAIT_MS } from './scene.ts';

test('a leg that keeps failing stops voting, and votes again when it is back', async () => {
  const { sim, media, a, ownership } = await owned('mirror:2');
  a.setLinks('down', [media[1]]);
  await sim.advance(4.5 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'active']);
  await sim.advance(2 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'faulted']);
  a.setLinks('ok');
  await sim.advance(4 * INTERVAL_MS);
  expect(standings(ownership)).toEqual(['active', 'active']);
  expect(media[1].label.config).toBe(ownership.config);
});

test('a faulted leg is not imported, even with the witness', async () => {
  const { sim, media, a, b } = await owned('mirror:2 witness');
  a.setLinks('down', [media[1]]);
  await sim.advance(8 * INTERVAL_MS);
  a.crash();
  b.setLinks('down', [media[0]]);
  expect((await timed(sim, b.import())).error.failure).toBe('failed');
});

test('a member that its group cannot do without is never marked faulted', async () => {
  const { sim, media, a, holder, ownership } = await owned('disk disk');
  a.setLinks('down', [media[1]]);
  await sim.advance(20 * INTERVAL_MS);
  expect([holder.serving, ...standings(ownership)]).toEqual([true, 'active', 'active']);
});

test('a missing leg and an unclean owner are on the disks before the gate opens', async () => {
  const { sim, media, a, b } = await owned('mirror:3');
  a.crash();
  b.setLinks('down', [media[2]]);
  await sim.run(b.import());
  expect(standings(media[0].label)).toEqual(['active', 'active', 'faulted']);
  expect(media[0].label.config.lastUnclean.node).toBe('a');
});

test('the gate stays shut if a missing leg cannot be recorded', async () => {
  const { sim, media, a } = exported('mirror:2 disk witness');
  a.setLinks('down', [media[1]]);
  const process = a.spawn();
  // After the three claims, the only leg in reach fails its first beat.
  const { writeSlot } = Object.getPrototypeOf(process.open(media[0]));
  const open = process.open.bind(process);
  process.open = (medium) =>
    Object.assign(open(medium), {
      writeSlot(slot, block, deadlineMs) {
        if (medium === media[0] && block.kind === 'beat') return Promise.reject(new Error('I/O error'));
        return writeSlot.call(this, slot, block, deadlineMs);
      },
    });
  for (const medium of media.slice(2)) a.link(medium).latencyMs = 20;
  const { error } = await timed(sim, SimHolder.start(process, 'tank'));
  expect(error.message).toMatch(/d0: I\/O error.*d1: not found/);
});

test('a change that reached only an absent member does not come back later', async () => {
  const { sim, media, a, b } = exported('mirror:3');
  a.setLinks('down', [media[2]]);
  const first = await sim.run(a.import());
  await sim.run(first.export());
  const { config } = media[0].label;
  const unfinished = { ...config, generation: config.generation + 5, destroyed: true };
  media[2].putLabel(0, { ...media[2].label, config: unfinished });
  b.setLinks('down', [media[2]]);
  await sim.run((await sim.run(b.import())).export());
  a.setLinks('ok');
  const { ownership } = await sim.run(a.import());
  await sim.until(() => standings(ownership)[2] === 'active', 3 * WAIT_MS);
});

test('a member that cannot rejoin is tried less and less often', async () => {
  const { sim, media, a } = exported('mirror:3', { intervalMs: 100 });
  a.setLinks('read-only', [media[2]]);
  const { ownership } = await sim.run(a.import());
  const disk = [...ownership.disks.values()].find(({ medium }) => medium === media[2]);
  let attempts = 0;
  disk.writeSlot = () => Promise.reject(new Error(`attempt ${++attempts}`));
  await sim.advance(30_000);
  expect(attempts).toBeLessThan(15);
  delete disk.writeSlot;
  a.setLinks('ok');
  await sim.until(() => standings(ownership)[2] === 'active', 6000);
});

test('a member that is taken offline while it rejoins is left alone', async () => {
  const { sim, media, a, b } = await owned('mirror:3');
  a.crash();
  b.setLinks('down', [media[2]]);
  const holder = await sim.run(b.import());
  b.setLinks('ok');
  await sim.advance(3 * INTERVAL_MS);
  const { changes } = media[2];
  await sim.run(operate(holder).offline(media[2]));
  await sim.advance(3 * WAIT_MS);
  expect([holder.ownership.held.size, media[2].changes]).toEqual([2, changes]);
});

test('a leg that was imported apart from the others is not overwritten', async () => {
  const { sim, media, a } = exported('mirror:2');
  const { label } = media[1];
  a.setLinks('down', [media[1]]);
  const { ownership } = await sim.run(a.import('tank', { missingOk: true }));
  // What the same import on the other leg has left there.
  const [mirror] = label.config.groups;
  const members = [{ ...mirror.members[0], standing: 'faulted' }, mirror.members[1]];
  media[1].putLabel(0, { ...label, config: { ...ownership.config, groups: [{ ...mirror, members }] } });
  const { changes } = media[1];
  a.setLinks('ok');
  await sim.advance(3 * WAIT_MS);
  expect(ownership.unheld.get(label.deviceGuid)).toMatch(/imported apart/);
  expect(media[1].changes).toBe(changes);
});

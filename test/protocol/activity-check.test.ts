import { expect, test } from 'vitest';
import { watchPool } from '../../src/protocol/pool-watch.ts';
import { exported, INTERVAL_MS, owned, standings, timed, WAIT_MS } from './scene.ts';

const PHASES_MS = [1, 150, 500, 990];

test('a clean pool needs no wait', async () => {
  const { sim, holder, b } = await owned('mirror:2 log cache');
  expect(await sim.run(holder.export())).toBe(true);
  const { value, tookMs } = await timed(sim, b.import());
  expect(value.imported.previousOwner).toBeUndefined();
  expect(tookMs).toBeLessThan(50);
});

test.each(['ok', 'hung'])('a live owner is refused within one interval and 0.5 s, with one disk %s', async (mode) => {
  for (const phaseMs of PHASES_MS) {
    const { sim, media, b } = await owned('raidz1:4');
    await sim.advance(phaseMs);
    const refusal = b.import();
    b.setLinks(mode, [media[0]]);
    const { error, tookMs } = await timed(sim, refusal);
    expect(error).toMatchObject({ failure: 'busy', owner: { node: 'a' } });
    expect(tookMs).toBeLessThan(INTERVAL_MS + 500);
  }
});

test.each(['ok', 'hung'])('a crashed owner is replaced within the wait and 0.5 s, with one disk %s', async (mode) => {
  for (const phaseMs of PHASES_MS) {
    const { sim, media, a, b } = await owned('raidz1:4');
    await sim.advance(phaseMs);
    a.crash();
    const takeover = b.import();
    b.setLinks(mode, [media[0]]);
    const { value, tookMs } = await timed(sim, takeover);
    expect(value.serving).toBe(true);
    expect(tookMs).toBeGreaterThan(WAIT_MS);
    expect(tookMs).toBeLessThan(WAIT_MS + 500);
  }
});

test("the wait goes by the owner's interval, not the importer's", async () => {
  const { sim, a, b } = exported('disk');
  await sim.run(a.import('tank', { intervalMs: 5000 }));
  a.crash();
  expect((await timed(sim, b.import('tank', { intervalMs: 100 }))).tookMs).toBeGreaterThan(20_000);
});

test('an unreadable slot is not clean, and an I/O error is never reported as busy', async () => {
  const { sim, media, b } = exported('disk');
  const changes = media[0].changes;
  media[0].badSlots.add(7);
  const { error } = await timed(sim, b.import());
  expect(error).toMatchObject({ failure: 'failed', message: expect.stringContaining('d0: I/O error') });
  expect(media[0].changes).toBe(changes);
});

test('one damaged clean mark costs a wait', async () => {
  const { sim, media, b } = exported('disk');
  media[0].putBlock(3, undefined);
  expect((await timed(sim, b.import())).tookMs).toBeGreaterThan(WAIT_MS);
});

test('a patient importer outlasts a live owner', async () => {
  const { sim, holder, b } = await owned('disk');
  const waiting = b.import('tank', { ownerUntilMs: b.nowMs() + 60_000 });
  await sim.advance(20_000);
  await sim.run(holder.export());
  const { value, tookMs } = await timed(sim, waiting);
  expect(value.serving).toBe(true);
  expect(tookMs).toBeLessThan(500);
});

test('a time limit that is too short is blamed only if no owner lives', async () => {
  const { sim, a, b } = await owned('disk');
  const attempt = async () => (await timed(sim, b.import('tank', { deadlineMs: b.nowMs() + 2000 }))).error.failure;
  expect(await attempt()).toBe('busy');
  a.crash();
  expect(await attempt()).toBe('timeout');
});

test('one leg of two admits nobody, unless there is a witness', async () => {
  for (const [topology, admitted] of [
    ['mirror:2', false],
    ['mirror:2 witness', true],
  ]) {
    const { sim, media, a, b } = await owned(topology);
    a.crash();
    b.setLinks('down', [media[0]]);
    expect((await timed(sim, b.import())).value?.serving ?? false).toBe(admitted);
  }
});

test('--missing-ok goes on without a quorum, and still refuses an owner that it can see', async () => {
  const { sim, media, a, b } = await owned('mirror:2');
  b.setLinks('down', [media[0]]);
  expect((await timed(sim, b.import('tank', { missingOk: true }))).error.failure).toBe('busy');
  a.crash();
  const { value, tookMs } = await timed(sim, b.import('tank', { missingOk: true }));
  expect(tookMs).toBeGreaterThan(WAIT_MS);
  expect(value.imported.forcedWithout).toEqual(['d0']);
  expect(standings(value.ownership)).toEqual(['faulted', 'active']);
});

test("a standby's quiet time counts", async () => {
  const { sim, a, b } = await owned('mirror:2');
  a.crash();
  const credit = await lookOnce(sim, b);
  await sim.advance(WAIT_MS + 100);
  const { value, tookMs } = await timed(sim, b.import('tank', { credit }));
  expect(value.imported.creditedMs).toBeGreaterThan(WAIT_MS);
  expect(tookMs).toBeLessThan(100);
});

test("a standby's quiet time is void if a fresh read differs", async () => {
  const { sim, b } = await owned('mirror:2');
  const credit = await lookOnce(sim, b);
  await sim.advance(2 * WAIT_MS);
  expect((await timed(sim, b.import('tank', { credit }))).error.failure).toBe('busy');
});

async function lookOnce(sim, node) {
  const process = node.spawn();
  const { config, disks } = process.discover('tank');
  const watch = watchPool(process.world, disks, config);
  await sim.run(watch.poll(() => false));
  return watch.record();
}

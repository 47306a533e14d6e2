// A target that removes the old key at once, and answers only when that key's writes have ended.
import { expect, test } from 'vitest';
import { reconfigure } from '../../../src/protocol/reconfigure.ts';
import { ABORT_TIMEOUT_MS } from '../../../src/protocol/timing.ts';
import { lateWriterAlarm } from '../../../src/protocol/words.ts';
import { timed } from '../scene.ts';
import { owned, reservedBy } from './scene.ts';

const alarmsOn = (media) => media.map(({ label }) => label.config.lateWriter);
const UNCONFIRMED = { node: 'a', isUnconfirmed: true };

async function crashed(topology, ...lagsMs: number[]) {
  const scene = await owned(topology);
  lagsMs.forEach((lagMs, index) => (scene.luns[index].abortLagMs = lagMs));
  scene.a.crash();
  return scene;
}

test('an abort is on record before it is sent, and a prompt one leaves none', async () => {
  const { sim, media, luns, b } = await crashed('disk', 100);
  const importing = b.import();
  await sim.until(() => luns[0].commands.includes('preempt'));
  expect(alarmsOn(media)).toMatchObject([UNCONFIRMED]);
  await sim.run(importing);
  expect(alarmsOn(media)).toEqual([undefined]);
});

test('slow aborts are on record until the last of them is confirmed', async () => {
  const { sim, media, luns, b } = await crashed('mirror:2', 4000, 12_000);
  const importing = b.import();
  await sim.until(() => luns[1].commands.includes('preempt'));
  await sim.advance(8000);
  expect(alarmsOn(media)).toMatchObject([UNCONFIRMED, UNCONFIRMED]);
  const heir = await sim.run(importing);
  expect(alarmsOn(media)).toEqual([undefined, undefined]);
  expect(luns[1].state).toEqual(reservedBy(heir));
});

test('the owner after one that gave up on an abort raises the alarm', async () => {
  const { sim, b } = await crashed('disk', 2 * ABORT_TIMEOUT_MS);
  expect((await timed(sim, b.import())).error.message).toMatch(/^cannot reserve .* not confirmed the abort/);
  const { lateWriter } = (await sim.run(b.import())).ownership.config;
  expect(lateWriter).toMatchObject(UNCONFIRMED);
  expect(lateWriterAlarm(lateWriter, 'tank')).toContain(
    'has not confirmed that it aborted the writes of an earlier owner (a)',
  );
});

test('so does the owner after one that crashed while it waited, though its own abort is confirmed', async () => {
  const { sim, luns, a, b } = await crashed('disk', 10_000);
  void b.import().catch(() => undefined);
  await sim.until(() => luns[0].commands.includes('preempt'));
  b.crash();
  expect((await sim.run(a.import())).ownership.config.lateWriter).toMatchObject(UNCONFIRMED);
});

test('an owner that waits for an abort while it runs tells its log once', async () => {
  const { sim, luns, reservations, events } = await owned('disk');
  luns[0].abortLagMs = 2 * ABORT_TIMEOUT_MS;
  luns[0].forget();
  luns[0].keys.set(Symbol('an earlier owner'), `${reservations.key.slice(0, 8)}0badc0de`);
  await sim.advance(1.5 * ABORT_TIMEOUT_MS);
  expect(events.filter(({ kind }) => kind === 'unconfirmed-abort')).toMatchObject([{ lun: 'd0' }]);
});

test('an unconfirmed abort does not take the place of a late write that is on record', async () => {
  const { sim, media, ownership } = await owned('disk');
  for (const writer of [{ node: 'b' }, UNCONFIRMED]) {
    ownership.unrecordedLateWriter = { cluster: '', seenWallMs: 1, ...writer };
    await sim.until(() => !ownership.unrecordedLateWriter);
  }
  expect(alarmsOn(media)).toEqual([{ node: 'b', cluster: '', seenWallMs: 1 }]);
});

test.for([
  ['stays through a later one that is confirmed', false],
  ['is not raised again by a later one, once it has been cleared', true],
])('the alarm for an abort that was never confirmed %s', async ([, isCleared]) => {
  const { sim, media, luns, reservations, ownership } = await owned('disk');
  async function meetKey(suffix, abortLagMs) {
    const key = `${reservations.key.slice(0, 8)}${suffix}`;
    luns[0].abortLagMs = abortLagMs;
    luns[0].forget();
    luns[0].keys.set(Symbol('an earlier owner'), key);
    await sim.advance(4 * ABORT_TIMEOUT_MS);
    expect(luns[0].state.keys).toEqual([reservations.key]);
  }
  await meetKey('0badc0de', 2 * ABORT_TIMEOUT_MS);
  const [alarm] = alarmsOn(media);
  expect(alarm).toMatchObject({ isUnconfirmed: true });
  if (isCleared) await sim.run(reconfigure(ownership, (config) => ({ ...config, lateWriter: undefined })));
  await meetKey('0badf00d', 100);
  expect(alarmsOn(media)).toEqual([isCleared ? undefined : alarm]);
});

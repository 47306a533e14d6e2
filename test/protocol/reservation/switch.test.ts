import { expect, test } from 'vitest';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { operate } from '../lifecycle/operations.ts';
import { INTERVAL_MS } from '../scene.ts';
import { ASLEEP_MS, exported, FENCE_SCSI_KEY, FREE, own, owned, reservedBy, statesOf } from './scene.ts';

function refuse() {
  throw new Error('no room for a key');
}

const labelsSay = (media) => media.map(({ label }) => (label.config.reservation ? 'on' : 'off'));

test.for([true, false])('reservations go on and off in a pool that runs (its gate can hold: %s)', async (canHold) => {
  const scene = exported('mirror:2 witness', { reservation: 'off', paths: 2 });
  scene.a.canHold = canHold;
  const { sim, media, luns, holder, count } = await own(scene);
  await sim.run(holder.switchReservations('on'));
  expect(labelsSay(media)).toEqual(['on', 'on', 'on']);
  expect(lackOfEnforcement(holder)).toBeUndefined();
  await sim.run(holder.switchReservations('off'));
  expect(labelsSay(media)).toEqual(['off', 'off', 'off']);
  expect(statesOf(luns)).toEqual([FREE, FREE, FREE]);
  expect(holder.data.openLuns).toEqual(luns.slice(0, 2));
  expect(count('suspended')).toBe(0);
});

test.for([
  { spoil: (lun) => (lun.isSupported = false), problem: 'no persistent reservations' },
  { spoil: (lun) => (lun.register = refuse), problem: 'no room for a key' },
  { spoil: (lun) => lun.addForeignKey(FENCE_SCSI_KEY), problem: 'fence_scsi' },
])('turning them on is undone if one LUN has $problem', async ({ spoil, problem }) => {
  const { sim, media, luns, holder } = await owned('mirror:2', { reservation: 'off' });
  spoil(luns[1]);
  await expect(sim.run(holder.switchReservations('on'))).rejects.toThrow(problem);
  expect(luns[0].commands).toContain('reserve');
  expect(luns[0].state).toEqual(FREE);
  expect(labelsSay(media)).toEqual(['off', 'off']);
  expect(holder.data.openLuns).toEqual(luns);
});

test('they are not turned on while a member is offline', async () => {
  const { sim, media, luns, holder } = await owned('mirror:2', { reservation: 'off' });
  await sim.run(operate(holder).offline(media[1]));
  await expect(sim.run(holder.switchReservations('on'))).rejects.toThrow('d1 is not online');
  expect(luns[0].commands).toEqual([]);
});

test('turning them off is undone if one LUN cannot be released', async () => {
  const { sim, media, luns, a, holder } = await owned('mirror:2');
  a.setLinks('down', [media[1]]);
  await expect(sim.run(holder.switchReservations('off'))).rejects.toThrow('d1 cannot be released');
  await sim.advance(2 * INTERVAL_MS);
  expect(labelsSay(media)).toEqual(['on', 'on']);
  expect(luns[0].state).toEqual(reservedBy(holder));
  expect(holder.data.openLuns).toContain(luns[0]);
});

test('a release that lands after the undoing does not leave open data unreserved', async () => {
  const { sim, media, luns, a, holder } = await owned('mirror:2');
  a.multipath(luns[0]).commandLagMs = ASLEEP_MS;
  a.setLinks('down', [media[1]]);
  await expect(sim.run(holder.switchReservations('off'))).rejects.toThrow('cannot be released');
  a.setLinks('ok');
  await sim.until(() => sim.seen.has('late command'));
  expect(holder.data.openLuns).not.toContain(luns[0]);
  await sim.until(() => lackOfEnforcement(holder) === undefined, 10 * INTERVAL_MS);
});

test.for(['on', 'off'])(
  'a crash at any step of turning them %s leaves a pool that agrees with its labels',
  async (to) => {
    let steps = 0;
    for (let hasCrashed = true; hasCrashed; steps++) {
      const { sim, luns, a, b, holder } = await owned('mirror:2', { reservation: to === 'on' ? 'off' : 'on' });
      holder.process.beforeStep(steps + 1, () => a.crash());
      await sim.run(Promise.allSettled([holder.switchReservations(to)]));
      hasCrashed = !holder.process.alive;
      a.crash();
      const heir = await sim.run(b.import());
      const expected = heir.ownership.config.reservation ? reservedBy(heir) : FREE;
      expect(statesOf(luns), `step ${steps + 1}`).toEqual([expected, expected]);
    }
    expect(steps).toBeGreaterThan(10);
  },
);

// The checker sees to it that no write lands once the heir has reserved the LUN.
test.for([
  { command: 'read', labels: ['off', 'on'] },
  { command: 'register', labels: ['off'] },
  { command: 'reserve', labels: ['on'] },
])('an owner that turns them on under an open gate may stop before any $command', async ({ command, labels }) => {
  const heirsSay = new Set();
  for (let steps = 1; ; steps++) {
    const scene = exported('disk', { reservation: 'off', paths: 2 });
    scene.a.canHold = false;
    const { sim, luns, a, b, holder } = await own(scene);
    holder.process.beforeStep(steps, () => a.stop(8 * INTERVAL_MS), command);
    let isOver = false;
    void Promise.allSettled([holder.switchReservations('on')]).then(() => (isOver = true));
    await sim.until(() => a.isStopped || isOver);
    if (!a.isStopped) break;
    await sim.advance(10);
    const heir = await sim.run(b.import());
    heirsSay.add(heir.ownership.config.reservation ? 'on' : 'off');
    await sim.advance(11 * INTERVAL_MS);
    await sim.run(heir.switchReservations('on'));
    expect(luns[0].state, `step ${steps}`).toEqual(reservedBy(heir, 2));
  }
  expect([...heirsSay]).toEqual(labels);
});

test('a key that was registered ahead of the labels goes again if another LUN takes none', async () => {
  const scene = exported('mirror:2', { reservation: 'off' });
  scene.a.canHold = false;
  const { sim, media, luns, holder } = await own(scene);
  luns[1].register = refuse;
  await expect(sim.run(holder.switchReservations('on'))).rejects.toThrow('d1 cannot be reserved: no room for a key');
  expect(luns[0].commands).toContain('register');
  expect([statesOf(luns), labelsSay(media)]).toEqual([
    [FREE, FREE],
    ['off', 'off'],
  ]);
});

test('an owner that wakes under an open gate registers no key beside that of its successor', async () => {
  const scene = exported('disk', { reservation: 'off' });
  scene.a.canHold = false;
  const { sim, luns, a, b, holder } = await own(scene);
  holder.process.beforeStep(1, () => a.stop(ASLEEP_MS), 'read');
  const switching = Promise.allSettled([holder.switchReservations('on')]);
  await sim.until(() => a.isStopped);
  const heir = await sim.run(b.import());
  await sim.run(heir.switchReservations('on'));
  luns[0].commands.length = 0;
  expect(await sim.run(switching)).toMatchObject([{ status: 'rejected' }]);
  expect(luns[0].commands).not.toContain('register');
});

test('nor does it register under an open gate in order to turn them off', async () => {
  const scene = exported('disk');
  scene.a.canHold = false;
  const { sim, luns, a, holder } = await own(scene);
  a.multipath(luns[0]).migrate();
  luns[0].commands.length = 0;
  await expect(sim.run(holder.switchReservations('off'))).rejects.toThrow('only the dm gate can hold I/O');
  expect(luns[0].commands).not.toContain('register');
});

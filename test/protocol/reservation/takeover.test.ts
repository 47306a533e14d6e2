import { expect, test } from 'vitest';
import { lackOfEnforcement } from '../../sim/lun-calm.ts';
import { INTERVAL_MS, timed, WAIT_MS } from '../scene.ts';
import { ASLEEP_MS, exported, FREE, owned, reservedBy, statesOf } from './scene.ts';

test.for([
  { paths: 1, commands: 'read read register read read reserve read' },
  { paths: 2, commands: 'read read read register register read read reserve read' },
])('a clean import through $paths path(s) sends each LUN: $commands', async ({ paths, commands }) => {
  const { sim, luns, a } = exported('mirror:2 witness', { paths });
  const holder = await sim.run(a.import());
  expect(luns.map((lun) => lun.commands.join(' '))).toEqual([commands, commands, '']);
  expect(statesOf(luns)).toEqual([reservedBy(holder, paths), reservedBy(holder, paths), FREE]);
  expect(await sim.run(holder.export())).toBe(true);
  expect(statesOf(luns)).toEqual([FREE, FREE, FREE]);
});

test('a pool without reservations sends no command', async () => {
  const { sim, luns, holder } = await owned('disk', { reservation: 'off' });
  await sim.run(holder.export());
  expect(luns[0].commands).toEqual([]);
});

test.for([1, 2])(
  'a takeover through %d path(s) waits as ever, and aborts what a dead owner has stalled',
  async (paths) => {
    const { sim, luns, a, b, holder } = await owned('mirror:2', { paths });
    const stalled = holder.data.write(luns[0], { stalledMs: ASLEEP_MS });
    a.crash();
    const { value: heir, tookMs } = await timed(sim, b.import());
    expect(tookMs).toBeGreaterThan(WAIT_MS);
    expect(stalled.fate).toBe('aborted');
    expect(statesOf(luns)).toEqual([reservedBy(heir, paths), reservedBy(heir, paths)]);
  },
);

test('the writes of an owner whose clock has stopped are refused when it wakes', async () => {
  const { sim, luns, a, b, holder, ownership } = await owned('disk', { paths: 2 });
  a.stop(ASLEEP_MS);
  const queued = holder.data.write(luns[0]);
  const heir = await sim.run(b.import());
  expect(holder.gate.isOpen).toBe(true);
  await sim.until(() => ownership.ended);
  await sim.advance(INTERVAL_MS);
  expect(queued.fate).toBe('refused');
  expect(luns[0].state).toEqual(reservedBy(heir, 2));
});

test('a live owner is not preempted, and the importer registers nothing', async () => {
  const { sim, luns, b, holder } = await owned('disk');
  luns[0].commands.length = 0;
  await expect(sim.run(b.import())).rejects.toThrow('in use by a');
  expect(luns[0].commands).not.toContain('register');
  expect(luns[0].state).toEqual(reservedBy(holder));
});

test('a node that starts again replaces its own dead key, once the writes of the earlier gate have ended', async () => {
  const { sim, luns, a, holder } = await owned('disk');
  const queued = holder.data.write(luns[0], { queuedMs: 2 * ASLEEP_MS });
  holder.process.kill();
  await expect(sim.run(a.import())).rejects.toThrow('the earlier gate of a1');
  expect(luns[0].state).toEqual(reservedBy(holder));
  await sim.until(() => queued.fate === 'landed');
  const heir = await sim.run(a.import());
  expect(luns[0].state).toEqual(reservedBy(heir));
});

test('a racer that is preempted before its claim reports the pool as busy', async () => {
  const { sim, luns, a, b } = exported('disk');
  const racer = a.import();
  const [process] = a.processes;
  process.beforeStep(1, () => a.stop(ASLEEP_MS), 'disk write');
  await sim.until(() => a.isStopped);
  expect(luns[0].state.keys).toHaveLength(1);
  const winner = await sim.run(b.import());
  const { error } = await timed(sim, racer);
  expect(error).toMatchObject({ failure: 'busy', message: expect.stringContaining('in use by b') });
  expect(sim.seen).toContain('reservation conflict');
  expect(lackOfEnforcement(winner)).toBeUndefined();
});

test('no data opens while a registration of an earlier attempt has had no answer', async () => {
  const { sim, luns, a } = exported('disk', { paths: 2 });
  a.multipath(luns[0]).commandLagMs = ASLEEP_MS;
  const importing = a.import();
  const [process] = a.processes;
  process.beforeWrite(1, () => process.pause(WAIT_MS));
  const { error } = await timed(sim, importing);
  expect(error.message).toContain('has had no answer');
  expect(sim.checker.holders).toEqual([]);
});

test('a storage that hands over the reservation, but keeps the old key, gets no data', async () => {
  const { sim, luns, a, b } = await owned('disk');
  luns[0].preempt = (sender, nexus) => (luns[0].holder = nexus);
  a.crash();
  await expect(sim.run(b.import())).rejects.toThrow('cannot reserve');
});

test('nor does it when the node that it was handed to crashes, and imports again', async () => {
  const { sim, luns, a, b } = await owned('disk');
  luns[0].preempt = (sender, nexus) => (luns[0].holder = nexus);
  a.crash();
  void b.import().catch(() => undefined);
  await sim.until(() => luns[0].commands.includes('preempt'));
  b.crash();
  await expect(sim.run(b.import())).rejects.toThrow('cannot reserve');
});

test.for([
  ['a', undefined],
  ['b', 'the storage takes this node for a. Give each node its own initiator name or NVMe host ID'],
])('node %s finds the key of the dead owner a on its own path', async ([name, problem]) => {
  const scene = await owned('disk');
  const { sim, luns, a, b } = scene;
  b.multipath(luns[0]).routes[0].nexus = a.multipath(luns[0]).routes[0].nexus;
  a.crash();
  const { ownership, reservations } = (await sim.run(scene[name].import())).imported;
  expect([...ownership.held.keys()].map((guid) => reservations.problemOf(guid))).toEqual([problem]);
});

test('a node that inherits its own reservation beside a key that stays gets the pool at the second attempt', async () => {
  const { sim, luns, a, reservations } = await owned('disk');
  luns[0].ignoresHolder = true;
  luns[0].keys.set(Symbol('a failed import'), `${reservations.key.slice(0, 8)}0badc0de`);
  a.crash();
  await expect(sim.run(a.import())).rejects.toThrow('cannot reserve');
  const heir = await sim.run(a.import());
  expect(luns[0].state).toEqual(reservedBy(heir));
});

// The gate's driver, with a real helper. MMP_RUN_DIR is set, so no panic can reach this machine.
import { existsSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { gateDir, saveDevice, saveGate } from '../../src/control/gate-record.ts';
import { removeLeftovers } from '../../src/gate/leftovers.ts';
import { panicScope } from '../../src/gate/panic.ts';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { bootId } from '../../src/linux/boot-id.ts';
import { isStillThere, pin } from '../../src/linux/pinned-device.ts';
import { inAnHour, startGate } from '../support/driven-gate.ts';
import { blockAttribute, loopsOn } from '../support/gate.ts';
import { attachLoop, canLoop, makeImage } from '../support/loop.ts';
import { changeMembers, wrapped } from '../support/member-changes.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

vi.mock('../../src/linux/pinned-device.ts', { spy: true });

const withLoops = testIf({ loop: canLoop });

function setUp() {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  return scope;
}

test('a deadline that has passed opens nothing', async () => {
  const { gate, ownership, open } = await startGate(setUp(), { gate: 'none' });
  ownership.lease.revoke();
  await expect(open()).rejects.toThrow(/lease lapsed/);
  expect(gate.state.phase.kind).toBe('aborted');
});

test('a deadline that comes late does not open the gate again', async () => {
  const { gate, helper, open, resume, setDeadline, seen } = await startGate(setUp(), { gate: 'none' });
  await open();
  // Both orders are waiting when the helper wakes, and the first is overdue.
  process.kill(helper.pid, 'SIGSTOP');
  const moves = Promise.all([setDeadline(bootClock.nowMs() + 10), setDeadline(inAnHour())]);
  await sleep(20);
  process.kill(helper.pid, 'SIGCONT');
  await moves;
  expect(seen).toEqual(['suspended: the gate closed: its deadline passed']);
  await resume();
  expect(gate.writable).toBe(true);
  await setDeadline(bootClock.nowMs() + 50);
  await eventually(() => seen.length === 2);
});

test('a close overtakes an open, and a failed gate opens again only after a time-out', async () => {
  const { gate, ownership, open, resume } = await startGate(setUp(), { gate: 'none' });
  await open();
  ownership.suspend('a stall');
  const opening = resume();
  ownership.suspend('another stall');
  await opening;
  expect(gate.state.phase.kind).toBe('holding');
  await gate.send({ kind: 'timed-out' });
  expect(gate.state.phase.kind).toBe('failed');
  await resume();
  expect(gate.writable).toBe(true);
  ownership.fault('a rival');
  await resume();
  expect(gate.state.phase).toMatchObject({ kind: 'failed', reason: 'a rival' });
});

test('without a gate, escalation is all there is, so a lapse counts as stuck', async () => {
  const scope = setUp();
  expect(panicScope()).toBe('nothing');
  const { gate, ownership, open, seen } = await startGate(scope, {
    gate: 'none',
    onGateFailure: 'panic',
    intervalMs: 100,
  });
  expect(gate.status().limits).toContainEqual(expect.stringMatching(/A panic only closes the gate/));
  await open();
  ownership.suspend('a stall');
  await eventually(() => seen.length === 2);
  expect(seen[1]).toMatch(/^faulted: the gate cannot be closed.*with gate none, nothing stops writes/);
});

test('a longer interval gives the gate more time to close only once a lease of that length is won', async () => {
  const tunables = { failmode: 'continue', onGateFailure: 'panic', suspendTimeoutMs: 0 } as const;
  const scope = setUp();
  async function lapseAfterTuning(pool, renewed) {
    const { gate, ownership, open, setDeadline, seen } = await startGate(scope, {
      ...tunables,
      pool,
      gate: 'none',
      intervalMs: 400,
    });
    await open();
    await gate.tune({ ...tunables, intervalMs: 600_000 });
    if (renewed) await setDeadline(inAnHour());
    ownership.suspend('a stall');
    return seen;
  }
  const [proven, unproven] = [await lapseAfterTuning('proven', true), await lapseAfterTuning('unproven', false)];
  await eventually(() => unproven.length === 2);
  await sleep(300);
  expect(unproven[1]).toMatch(/the gate cannot be closed/);
  expect(proven).toEqual(['suspended: a stall']);
});

test('without root, auto fails and names the way out', async () => {
  const scope = setUp();
  const spy = vi.spyOn(process, 'geteuid').mockReturnValue(1000);
  scope.defer(() => spy.mockRestore());
  await expect(startGate(scope, { gate: 'auto' })).rejects.toThrow(/needs root.*--gate none/);
});

test('a watchdog has to be one', async () => {
  const scope = setUp();
  const file = scope.path('file');
  await expect(startGate(scope, { gate: 'none', watchdog: file })).rejects.toThrow(/does not exist/);
  writeFileSync(file, '');
  await expect(startGate(scope, { gate: 'none', watchdog: file })).rejects.toThrow(/is not a watchdog device/);
});

withLoops('the fs gate refuses failmode wait, and never opens twice', async () => {
  const scope = setUp();
  await expect(startGate(scope, { gate: 'fs', failmode: 'wait' })).rejects.toThrow(/cannot hold I\/O/);
  const { gate, ownership, open, resume } = await startGate(scope, { gate: 'fs' });
  const members = [wrapped(0, makeImage(scope))];
  await open(members);
  await expect(gate.tune({ failmode: 'wait', onGateFailure: 'report', intervalMs: 100 })).rejects.toThrow(/wait/);
  ownership.suspend('a stall');
  await resume();
  expect(gate.state.phase).toMatchObject({ kind: 'failed', reason: expect.stringContaining('final with the fs gate') });
});

withLoops('the fs gate follows members that are added, grown, moved and removed', async () => {
  const [first, , third] = await changeMembers(setUp(), 'fs');
  await eventually(() => [first, third].flatMap(loopsOn).length === 0);
});

withLoops('an open that fails halfway leaves nothing behind', async () => {
  const scope = setUp();
  const { gate, open } = await startGate(scope, { gate: 'fs', pool: `half${process.pid}` });
  const image = makeImage(scope);
  await expect(open([wrapped(0, image), wrapped(1, scope.path('absent'))])).rejects.toThrow(/absent/);
  await gate.remove();
  await eventually(() => loopsOn(image).length === 0);
  expect(existsSync(`/dev/mmp/half${process.pid}`)).toBe(false);
});

withLoops("leftovers spare a device whose number has become somebody else's, on this boot or another", async () => {
  const scope = setUp();
  await removeLeftovers('never-there');
  const { path } = attachLoop(scope, makeImage(scope, { sizeMiB: 1 }));
  const target = {
    kind: 'loop',
    name: path,
    device: blockAttribute(path, 'dev'),
    offsetBytes: 0,
    lengthBytes: 0,
  } as const;
  for (const [boot, loop] of [
    [bootId(), { path, mark: 'earlier' }],
    ['earlier', pin(path)],
  ] as const) {
    await saveGate('stale', { bootId: boot, helper: { pid: 0, startTicks: '' } });
    await saveDevice('stale', { index: 0, slot: 0, loops: [loop], node: loop, target });
    await removeLeftovers('stale');
    expect([blockAttribute(path, 'size'), existsSync(gateDir('stale'))]).toEqual(['2048', false]);
  }
});

withLoops('without sequence numbers, leftovers spare a loop device on top of one that is not theirs', async () => {
  const scope = setUp();
  const lower = attachLoop(scope, makeImage(scope, { sizeMiB: 1 })).path;
  const upper = attachLoop(scope, lower).path;
  // These are the marks that a kernel before 5.15 gives.
  const loops = [
    { path: upper, mark: lower },
    { path: lower, mark: scope.path('another-image') },
  ];
  vi.mocked(isStillThere).mockImplementation(({ path, mark }) => blockAttribute(path, 'loop/backing_file') === mark);
  scope.deferFirst(() => vi.mocked(isStillThere).mockReset());
  await saveGate('stale', { bootId: bootId(), helper: { pid: 0, startTicks: '' } });
  await saveDevice('stale', { index: 0, slot: 0, loops, node: loops[0] });
  await removeLeftovers('stale');
  expect(loopsOn(lower)).toEqual([basename(upper)]);
});

// The Guard's contract, with a real helper. MMP_RUN_DIR is set, so no panic can reach this machine.
import { existsSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { bootClock } from '../../src/devices/boot-clock.ts';
import { removeLeftovers } from '../../src/gate/leftovers.ts';
import { panicScope } from '../../src/gate/panic.ts';
import { gateDir, saveDevice, saveGate } from '../../src/gate/record.ts';
import { bootId } from '../../src/boot-id.ts';
import { isStillThere, pin } from '../../src/gate/block.ts';
import { blockAttribute, loopsOn } from '../support/gate.ts';
import { attachLoop, canLoop, makeImage } from '../support/loop.ts';
import { changeMembers, inAnHour, startGuard, wrapped } from '../support/member-changes.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

vi.mock('../../src/gate/block.ts', { spy: true });

const withLoops = testIf({ loop: canLoop });

function setUp() {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  return scope;
}

test('a deadline that comes late does not open the gate again, and one that has passed opens nothing', async () => {
  const { guard, helper, seen } = await startGuard(setUp(), { gate: 'none' });
  await expect(guard.open([], bootClock.nowMs() - 1)).rejects.toThrow(/lease has lapsed/);
  await guard.open([], inAnHour());
  // Both orders are waiting when the helper wakes, and the first is overdue.
  process.kill(helper.pid, 'SIGSTOP');
  const moves = Promise.all([guard.setDeadline(bootClock.nowMs() + 10), guard.setDeadline(inAnHour())]);
  await sleep(20);
  process.kill(helper.pid, 'SIGCONT');
  await moves;
  expect(seen).toEqual(['closed: its deadline passed']);
  await guard.open([], inAnHour());
  await guard.setDeadline(bootClock.nowMs() + 50);
  await eventually(() => seen.length === 2);
});

test('a close overtakes an open, and a failed gate opens only after a pardon', async () => {
  const { guard } = await startGuard(setUp(), { gate: 'none' });
  const opening = expect(guard.open([], inAnHour())).rejects.toThrow(/stays closed/);
  await guard.hold();
  await opening;
  await guard.open([], inAnHour());
  await guard.fail('a rival');
  await expect(guard.open([], inAnHour())).rejects.toThrow(/a rival/);
  guard.pardon();
  await guard.open([], inAnHour());
});

test('without a gate, escalation is all there is, so a lapse counts as stuck', async () => {
  const scope = setUp();
  expect(panicScope()).toBe('nothing');
  const { guard, seen } = await startGuard(scope, { gate: 'none', onGateFailure: 'panic', intervalMs: 100 });
  expect(guard.status().limits).toContainEqual(expect.stringMatching(/A panic only closes the gate/));
  await guard.open([], inAnHour());
  await guard.hold();
  await eventually(() => seen.includes('stuck: with gate none, nothing stops writes'));
});

test('a longer interval gives the gate more time to close only once a lease of that length is won', async () => {
  const tunables = { failmode: 'continue', onGateFailure: 'panic' } as const;
  const { guard, seen } = await startGuard(setUp(), { ...tunables, gate: 'none', intervalMs: 400 });
  await guard.open([], inAnHour());
  await guard.reconfigure({ ...tunables, intervalMs: 600_000 });
  await guard.hold();
  await eventually(() => seen.length === 1);
  // The gate does not open while the helper is busy with its panic.
  await vi.waitFor(() => guard.open([], inAnHour()));
  await guard.setDeadline(inAnHour());
  await guard.hold();
  await sleep(600);
  expect(seen).toEqual([expect.stringMatching(/^stuck/)]);
});

test('without root, auto fails and names the way out', async () => {
  const scope = setUp();
  const spy = vi.spyOn(process, 'geteuid').mockReturnValue(1000);
  scope.defer(() => spy.mockRestore());
  await expect(startGuard(scope, { gate: 'auto' })).rejects.toThrow(/needs root.*--gate none/);
});

test('a watchdog has to be one', async () => {
  const scope = setUp();
  const file = scope.path('file');
  await expect(startGuard(scope, { gate: 'none', watchdog: file })).rejects.toThrow(/does not exist/);
  writeFileSync(file, '');
  await expect(startGuard(scope, { gate: 'none', watchdog: file })).rejects.toThrow(/is not a watchdog device/);
});

withLoops('the fs gate refuses failmode wait, and never opens twice', async () => {
  const scope = setUp();
  await expect(startGuard(scope, { gate: 'fs', failmode: 'wait' })).rejects.toThrow(/cannot hold I\/O/);
  const { guard } = await startGuard(scope, { gate: 'fs' });
  const members = [wrapped(0, makeImage(scope))];
  await guard.open(members, inAnHour());
  await expect(guard.reconfigure({ failmode: 'wait', onGateFailure: 'report', intervalMs: 100 })).rejects.toThrow(
    /wait/,
  );
  await guard.hold();
  await expect(guard.open(members, inAnHour())).rejects.toThrow(/cannot open again/);
});

withLoops('the fs gate follows members that are added, grown, moved and removed', async () => {
  const [first, , third] = await changeMembers(setUp(), 'fs');
  await eventually(() => [first, third].flatMap(loopsOn).length === 0);
});

withLoops('an open that fails halfway leaves nothing behind', async () => {
  const scope = setUp();
  const { guard } = await startGuard(scope, { gate: 'fs', pool: `half${process.pid}` });
  const image = makeImage(scope);
  await expect(guard.open([wrapped(0, image), wrapped(1, scope.path('absent'))], inAnHour())).rejects.toThrow(/absent/);
  await guard.remove();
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

// Changes of the members, and orders, that arrive while the gate is on the move.
import { expect, test, vi } from 'vitest';
import { Commands } from '../../src/holder/commands.ts';
import { giveUp } from '../../src/holder/give-up.ts';
import { startGate } from '../support/driven-gate.ts';
import { testScope } from '../support/test-scope.ts';

async function stage(settings = {}) {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const driven = await startGate(scope, { gate: 'none', ...settings });
  const follow = vi.spyOn(driven.gate.devices, 'follow');
  /** The member's data is in use, so that the gate cannot let go of it. */
  async function alienate() {
    follow.mockRejectedValue(new Error('it is in use'));
    driven.ownership.emit({ kind: 'alienated', path: 'd1' });
    await new Promise(setImmediate);
  }
  const faults = () =>
    vi.waitFor(() => expect(driven.seen).toContainEqual(expect.stringContaining('d1 now belongs to another')));
  return { ...driven, follow, alienate, faults };
}

test('a member that another pool takes is noticed during the first opening', async () => {
  const { open, follow, alienate, faults } = await stage();
  follow.mockImplementationOnce(alienate);
  await Promise.allSettled([open()]);
  await faults();
});

test('and while the gate opens again', async () => {
  const { ownership, open, resume, follow, alienate, faults } = await stage();
  await open();
  follow.mockImplementationOnce(alienate);
  ownership.suspend('a stall');
  await resume();
  await faults();
});

test('and during an export that is refused', async () => {
  const { gate, open, alienate, faults } = await stage();
  await open();
  await gate.send({ kind: 'export' });
  await alienate();
  await gate.send({ kind: 'export-refused', leased: true });
  await faults();
});

test('and when it has had to wait behind that export', async () => {
  const { gate, ownership, open, alienate, faults } = await stage();
  await open();
  vi.spyOn(gate.devices, 'remove').mockImplementationOnce(async () => {
    await alienate();
    throw new Error('it is mounted');
  });
  const pool = { gate, ownership, users: { assertNone() {} } };
  await expect(giveUp(pool)).rejects.toThrow('it is mounted');
  await faults();
});

test('nothing resumes during an export', async () => {
  const { gate, ownership, open } = await stage();
  await open();
  await gate.send({ kind: 'export' });
  const returned = { follow: async () => undefined };
  await expect(new Commands({ gate, ownership, returned }).clear()).rejects.toThrow('it is being exported.');
});

test('no failmode applies to an import whose lease ends as its gate opens', async () => {
  const { gate, ownership, open, follow, reported } = await stage({ failmode: 'panic' });
  follow.mockImplementationOnce(() => ownership.lease.revoke());
  await expect(open()).rejects.toThrow('the lease lapsed while the gate was set up');
  ownership.fault('the lease lapsed');
  expect([gate.state.phase.kind, reported]).toEqual(['aborted', []]);
});

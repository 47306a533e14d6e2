import { expect, test, vi } from 'vitest';
import { giveUp } from '../../src/holder/give-up.ts';
import { release } from '../../src/protocol/release.ts';

vi.mock('../../src/protocol/release.ts');

function stage(writable, phase = 'holding') {
  return {
    gate: { writable, state: { phase: { kind: phase } }, notify() {}, remove: vi.fn() },
    ownership: { config: {}, leased: true, suspend: vi.fn(), lease: { revoke: vi.fn() } },
    reservations: { registeredLuns: [] },
    users: { assertNone() {} },
    log: { info() {} },
  };
}

test('an export during which the helper freezes and the lease ends is finished as after a fault', async () => {
  const pool = stage(true);
  pool.gate.remove.mockImplementationOnce(() => {
    pool.gate.writable = false;
    return Promise.reject(new Error('no answer within 5.0 s'));
  });
  await giveUp(pool);
  expect(pool.ownership.lease.revoke).toHaveBeenCalledOnce();
  expect(pool.gate.remove).toHaveBeenCalledTimes(2);
});

test('an export that finds the lease back and the gate still opening closes the gate first', async () => {
  const pool = stage(false);
  release.mockClear();
  await giveUp(pool);
  expect(pool.ownership.suspend).toHaveBeenCalledBefore(release);
});

test.each(['idle', 'aborted'])(
  'an import that fails with its gate %s keeps its lease for the clean marks',
  async (phase) => {
    const pool = stage(false, phase);
    release.mockClear();
    await giveUp(pool);
    expect(pool.ownership.lease.revoke).not.toHaveBeenCalled();
    expect(release).toHaveBeenCalledAfter(pool.gate.remove);
  },
);

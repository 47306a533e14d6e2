import { expect, test, vi } from 'vitest';
import { Holding } from '../../src/holder/holding.ts';
import { release } from '../../src/protocol/release.ts';

vi.mock('../../src/holder/gatekeeper.ts');
vi.mock('../../src/holder/exposure.ts');
vi.mock('../../src/protocol/release.ts');

function stage() {
  const guard = { reconfigure: vi.fn(), remove: vi.fn(), status: () => ({ kind: 'none' }) };
  const tenure = { intervalMs: 200, listen() {}, suspend: vi.fn(), lease: { revoke: vi.fn() } };
  const holding = new Holding({
    request: { devices: [], failmode: 'continue' },
    helper: { onExit() {} },
    log: { info() {} },
    guard,
    imported: { tenure },
  });
  return { guard, tenure, holding };
}

test('the gate opens under the interval that the pool has after the wait', async () => {
  const { guard, holding } = stage();
  await holding.open();
  expect(guard.reconfigure).toHaveBeenCalledWith(expect.objectContaining({ failmode: 'continue', intervalMs: 200 }));
  expect(guard.reconfigure).toHaveBeenCalledBefore(holding.keeper.open);
});

test('an export during which the helper freezes and the lease ends is finished as after a fault', async () => {
  const { guard, tenure, holding } = stage();
  const writable = vi.spyOn(holding.keeper, 'writable', 'get').mockReturnValue(true);
  guard.remove.mockImplementationOnce(() => {
    writable.mockReturnValue(false);
    return Promise.reject(new Error('no answer within 5.0 s'));
  });
  await holding.export();
  expect(tenure.lease.revoke).toHaveBeenCalledOnce();
  expect(guard.remove).toHaveBeenCalledTimes(2);
});

test('an export that finds the lease back and the gate still opening closes the gate first', async () => {
  const { tenure, holding } = stage();
  vi.spyOn(holding.keeper, 'writable', 'get').mockReturnValue(false);
  release.mockClear();
  await holding.export();
  expect(tenure.suspend).toHaveBeenCalledBefore(release);
});

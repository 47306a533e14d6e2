import { expect, test, vi } from 'vitest';
import { Holding } from '../../src/holder/holding.ts';

vi.mock('../../src/holder/gatekeeper.ts');
vi.mock('../../src/holder/exposure.ts');

test('the gate opens under the interval that the pool has after the wait', async () => {
  const guard = { reconfigure: vi.fn(), status: () => ({ kind: 'none' }) };
  const holding = new Holding({
    request: { devices: [], failmode: 'continue' },
    helper: { onExit() {} },
    log: { info() {} },
    guard,
    imported: { tenure: { intervalMs: 200, listen() {} } },
  });
  await holding.open();
  expect(guard.reconfigure).toHaveBeenCalledWith(expect.objectContaining({ failmode: 'continue', intervalMs: 200 }));
  expect(guard.reconfigure).toHaveBeenCalledBefore(holding.keeper.open);
});

import { expect, test, vi } from 'vitest';
import { Holder } from '../../src/holder/holder.ts';
import { lockPool } from '../../src/holder/pool-lock.ts';
import { readRecord } from '../../src/holder/record.ts';
import { takePool } from '../../src/holder/take-pool.ts';
import { testScope } from '../support/test-scope.ts';

vi.mock('../../src/holder/take-pool.ts');
vi.mock('../../src/holder/control-server.ts');

test('an import that cannot take its gate away leaves its record for stop', async (context) => {
  const scope = testScope(context);
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  scope.defer(() => vi.unstubAllEnvs());
  const fail = () => Promise.reject(new Error('the gate is stuck'));
  takePool.mockResolvedValue({ open: fail, export: fail });
  const holder = new Holder({ pool: 'tank' }, lockPool('tank'), { logger: {} });
  await expect(holder.import(() => {})).rejects.toThrow('the gate is stuck');
  await holder.export();
  expect(readRecord('tank')).toMatchObject({ owned: true });
});

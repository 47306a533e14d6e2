import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { socketPath } from '../../src/control/ask.ts';
import { readRecord } from '../../src/control/holder-record.ts';
import { jsonLine, onJsonLines } from '../../src/control/lines.ts';
import { lockPool } from '../../src/control/pool-lock.ts';
import { giveUp } from '../../src/holder/give-up.ts';
import { Holder } from '../../src/holder/holder.ts';
import { takePool } from '../../src/holder/take-pool.ts';
import { poolDir } from '../../src/linux/paths.ts';
import { exportPool } from '../../src/operations/export.ts';
import { testScope } from '../support/test-scope.ts';

vi.mock('../../src/holder/take-pool.ts');
vi.mock('../../src/holder/give-up.ts');

test('the gate opens under the interval that the pool has after the wait', async (context) => {
  const scope = testScope(context);
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  scope.defer(() => vi.unstubAllEnvs());
  const gate = { tune: vi.fn(), open: vi.fn(() => Promise.reject(new Error('opened'))) };
  takePool.mockResolvedValue({ tunables: { failmode: 'continue' }, ownership: { intervalMs: 200 }, gate });
  giveUp.mockResolvedValue(false);
  const holder = new Holder({ pool: 'tank' }, lockPool('tank'), { logger: {} });
  scope.deferFirst(() => holder.export());
  await expect(holder.import(() => {})).rejects.toThrow('opened');
  expect(gate.tune).toHaveBeenCalledWith({ failmode: 'continue', intervalMs: 200 });
  expect(gate.tune).toHaveBeenCalledBefore(gate.open);
});

test('an import that cannot take its gate away leaves its record for stop', async (context) => {
  const scope = testScope(context);
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  scope.defer(() => vi.unstubAllEnvs());
  const fail = () => Promise.reject(new Error('the gate is stuck'));
  takePool.mockResolvedValue({ ownership: {}, gate: { tune() {}, open: fail } });
  giveUp.mockImplementation(fail);
  const holder = new Holder({ pool: 'tank' }, lockPool('tank'), { logger: {} });
  await expect(holder.import(() => {})).rejects.toThrow('the gate is stuck');
  expect(await holder.export()).toEqual({ clean: false, leftovers: true });
  expect(readRecord('tank')).toMatchObject({ owned: true });
});

test('a stop that was waiting for such an import cleans up after it', async (context) => {
  const scope = testScope(context);
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  scope.defer(() => vi.unstubAllEnvs());
  const lock = lockPool('tank');
  const server = createServer((socket) =>
    onJsonLines(socket, ({ op }) => {
      socket.end(jsonLine({ result: op === 'status' ? { state: 'importing' } : { clean: false, leftovers: true } }));
      if (op === 'export') server.close(() => lock.release(true));
    }),
  );
  await once(server.listen(socketPath(lock.fd)), 'listening');
  await exportPool('tank');
  expect(existsSync(poolDir('tank'))).toBe(false);
});

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { socketPath } from '../../src/holder/ask.ts';
import { Holder } from '../../src/holder/holder.ts';
import { jsonLine, onJsonLines } from '../../src/holder/lines.ts';
import { lockPool } from '../../src/holder/pool-lock.ts';
import { readRecord } from '../../src/holder/record.ts';
import { exportPool } from '../../src/holder/stop.ts';
import { takePool } from '../../src/holder/take-pool.ts';
import { poolDir } from '../../src/paths.ts';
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

// Parameters that Pacemaker changes without a reload. test/cluster/failmodes.test.ts shows that it does.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { poolBed, saying, silent } from './pool/bed.ts';

test.concurrent('the monitor applies each of them once, and leaves what is set by hand alone', async (context) => {
  const { a, onA, managed } = await poolBed(context);
  await onA('start', { ...managed, params: { suspend_timeout: '70s' } });
  const monitor = (params, env = {}) =>
    onA('monitor', { ...managed, env: { ...managed.env, ...env }, recurring: true, params });
  expect(await monitor({ suspend_timeout: '80s', heartbeat_interval: '4s' })).toMatchObject(silent(0));
  expect(await a.status()).toMatchObject({ suspendTimeoutMs: 80_000, intervalMs: 4000 });
  expect(await monitor({})).toMatchObject(silent(0));
  expect(await a.status()).toMatchObject({ suspendTimeoutMs: 60_000, intervalMs: 3000 });

  await a.ok('set', 'suspend_timeout=90s', 'tank');
  expect(await monitor({}, { MMP_NODEJS: '/nowhere/node' })).toMatchObject(silent(0));
  expect(await a.status()).toMatchObject({ suspendTimeoutMs: 90_000 });
});

test.concurrent.for([
  [{ on_gate_failure: 'shrug' }, 'on_gate_failure'],
  [{ gate: 'dm' }, 'the resource has gate=dm'],
  [{ watchdog: 'true' }, 'no watchdog'],
  [{ guid: '0123456789abcdef' }, 'GUID'],
])('%o cannot be applied, and the pool goes on as degraded', async ([params, reason], context) => {
  const { a, onA, managed } = await poolBed(context);
  await onA('start', managed);
  expect(await onA('monitor', { ...managed, recurring: true, params })).toMatchObject(saying(190, reason));
  expect(await a.status()).toMatchObject({ state: 'online', failmode: 'continue' });
});

test.concurrent('a reload that fails is shown, and is tried again', async (context) => {
  const { scope, a, onA, managed } = await poolBed(context);
  await onA('start', managed);
  const MMP_CONFIG = scope.path('mmp', '.yaml');
  const call = { ...managed, env: { ...managed.env, MMP_CONFIG }, recurring: true, params: { suspend_timeout: '80s' } };
  writeFileSync(MMP_CONFIG, 'colour: blue\n');
  expect(await onA('monitor', call)).toMatchObject(saying(190, 'its new parameters do not apply'));
  writeFileSync(MMP_CONFIG, '');
  expect(await onA('monitor', call)).toMatchObject(silent(0));
  expect(await a.status()).toMatchObject({ suspendTimeoutMs: 80_000 });
});

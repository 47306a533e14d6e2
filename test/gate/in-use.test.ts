// The check that comes before an export runs in the holder, so it must leave room for heartbeats.
import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { assertUnused } from '../../src/gate/in-use.ts';

vi.mock('node:fs', { spy: true });

test('on a large pool it reads the mounts once, and lets others run between devices', async () => {
  const devices = Array.from({ length: 50 }, (_, index) => ({
    index,
    node: { path: `/dev/absent${index}` },
    target: { kind: 'dm', name: `absent${index}` },
  }));
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  await assertUnused(devices, { gate: { mapping: () => Promise.resolve({ openCount: 0 }) } });
  clearImmediate(next);
  expect(readFileSync.mock.calls.filter(([path]) => path === '/proc/self/mountinfo')).toHaveLength(1);
  expect(turns).toBeGreaterThanOrEqual(devices.length - 1);
});

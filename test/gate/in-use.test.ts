// The check that comes before an export. It runs in the holder, so it must leave room for heartbeats.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { assertUnused } from '../../src/gate/in-use.ts';

vi.mock('node:fs', { spy: true });

test('on a large pool it reads the mounts once, and lets others run between devices', async () => {
  const devices = Array.from({ length: 50 }, (_, index) => ({
    index,
    node: { path: `/dev/absent${index}` },
    target: { kind: 'dm', name: `absent${index}` },
  }));
  const paths = () => [readFileSync, readdirSync].flatMap(({ mock }) => mock.calls.map(([path]) => String(path)));
  const totals = [0];
  const note = () => totals.push(paths().filter((path) => /absent|loop/.test(path)).length);
  let next = setImmediate(function everyTurn() {
    note();
    next = setImmediate(everyTurn);
  });
  await assertUnused(devices, { gate: { mapping: () => Promise.resolve({ openCount: 0 }) } });
  clearImmediate(next);
  note();
  expect(paths().filter((path) => path === '/proc/self/mountinfo')).toHaveLength(1);
  expect(totals.at(-1)).toBeGreaterThan(devices.length);
  expect(Math.max(...totals.slice(1).map((total, at) => total - totals[at]))).toBeLessThan(10);
});

test("a mapping that has gone is not in use, though its number is now another mapping's", async () => {
  const check = (mapping) => {
    readdirSync.mockImplementation((path) => (path.endsWith('/dm-0/holders') ? ['dm-1'] : []));
    const device = { node: { path: '/dev/dm-0' }, target: { kind: 'dm', name: 'mmp-tank-0', uuid: 'old' } };
    return assertUnused([device], { gate: { mapping }, nameOf: () => 'the gate' }).finally(() => vi.resetAllMocks());
  };
  const gone = () => Promise.reject(Object.assign(new Error('no such device'), { code: 'ENXIO' }));
  await expect(check(gone)).resolves.toBeUndefined();
  await expect(check(() => Promise.resolve({ openCount: 1 }))).rejects.toThrow('the gate is in use');
});

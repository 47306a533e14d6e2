import { expect, test, vi } from 'vitest';
import { PlaceGuard } from '../../src/disks/place-guard.ts';

const placeOn = (disk, check = async () => {}) => ({ disk, check: vi.fn(check) });

test.for([
  ['fails', () => Promise.reject(new Error('I/O error'))],
  ['hangs', () => new Promise(() => {})],
])('a data disk that %s keeps no write from labels on another disk', async ([, check]) => {
  const guard = new PlaceGuard(placeOn('labels'));
  guard.data = placeOn('data', check);
  guard.noteRead(true);
  await guard.before('other');
  expect([guard.labels.check.mock.calls.length, guard.before('beat')]).toEqual([1, undefined]);
});

test('after a write of the table that may yet land, every beat is checked', async () => {
  const guard = new PlaceGuard(placeOn('disk'));
  guard.distrust();
  for (let beat = 0; beat < 3; beat++) await guard.before('beat');
  expect(guard.labels.check).toHaveBeenCalledTimes(3);
});

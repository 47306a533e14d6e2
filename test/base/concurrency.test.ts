import { expect, test } from 'vitest';
import { Turns } from '../../src/base/concurrency.ts';

test('jobs take their turns in order, whether those before them succeed, reject or throw', async () => {
  const turns = new Turns();
  const order = [];
  const results = await Promise.allSettled([
    turns.take(() => {
      order.push('throws');
      throw new Error('at once');
    }),
    turns.take(async () => {
      await Promise.resolve();
      order.push('rejects');
      throw new Error('later');
    }),
    turns.take(async () => order.push('succeeds')),
  ]);
  expect(order).toEqual(['throws', 'rejects', 'succeeds']);
  expect(results.map((result) => result.reason?.message ?? result.value)).toEqual(['at once', 'later', 3]);
  expect(turns.busy).toBe(false);
});

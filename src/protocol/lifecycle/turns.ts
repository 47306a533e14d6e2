import { Turns } from '../../base/concurrency.ts';
import type { Ownership } from '../ownership.ts';

const operations = new WeakMap<Ownership, Turns>();

/** One operation at a time on a pool, from its first check to its last clean mark. Beats never wait for one. */
export function inTurn<T>(ownership: Ownership, operation: () => Promise<T>): Promise<T> {
  const turns = operations.get(ownership) ?? new Turns();
  operations.set(ownership, turns);
  return turns.take(async () => {
    ownership.writeDeadlineMs();
    return operation();
  });
}

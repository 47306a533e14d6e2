import { Turns } from '../concurrency.ts';
import type { Tenure } from '../tenure.ts';

const operations = new WeakMap<Tenure, Turns>();

/** One operation at a time on a pool, from its first check to its last clean mark. Beats never wait for one. */
export function inTurn<T>(tenure: Tenure, operation: () => Promise<T>): Promise<T> {
  const turns = operations.get(tenure) ?? new Turns();
  operations.set(tenure, turns);
  return turns.take(async () => {
    tenure.writeDeadlineMs();
    return operation();
  });
}

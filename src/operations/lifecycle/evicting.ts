// evict and readmit.
import type { OperationOf, Outcome } from '../../control/operation.ts';
import { evict, readmit } from '../../protocol/eviction/evict.ts';
import type { Job } from './claimed-pool.ts';

export async function evictNode(job: Job, { node, isFencing }: OperationOf<'evict'>): Promise<Partial<Outcome>> {
  const evicted = await evict(job, node, { distrustsHostNames: isFencing, signal: job.signal });
  for (const place of evicted.places) job.note(`${node} had place ${place}, which the layer above has to recover.`);
  return { evicted };
}

export async function readmitNode(job: Job, { node }: OperationOf<'readmit'>): Promise<void> {
  if (!(await readmit(job, node))) job.note(`${node} is not evicted.`);
}

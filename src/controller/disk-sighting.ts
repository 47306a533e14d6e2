// Asks the other nodes whether they see a disk that is about to join a pool.
import { MmpError } from '../errors.ts';
import type { PacemakerResource } from '../holder/messages.ts';

export interface SightingRequest {
  readonly pool: string;
  readonly resource?: PacemakerResource;
  /** Claimed already: the MMP slots of each carry its `guid`. */
  readonly disks: readonly { readonly path: string; readonly guid: string }[];
  readonly signal?: AbortSignal;
}

/** Resolves only if every online node that may run the pool sees every disk. Outside a cluster there is nobody to ask. */
export function confirmSeenByAll({ resource }: SightingRequest): Promise<void> {
  if (!resource) return Promise.resolve();
  return Promise.reject(new MmpError('failed', 'the other nodes cannot be asked whether they see the disk.'));
}

// Runs an operation on a pool: in its holder if it is imported here, and otherwise under a claim of its own.
import { discover, type PoolQuery } from '../devices/discover.ts';
import type { Helper } from '../devices/helper.ts';
import { realWorld } from '../devices/world.ts';
import { inContext, MmpError } from '../errors.ts';
import { ask, NoHolderError } from '../holder/ask.ts';
import type { LaunchOptions } from '../holder/launch.ts';
import { importPool, refuseUnusable } from '../protocol/import-pool.ts';
import { release } from '../protocol/release.ts';
import { who } from '../protocol/words.ts';
import type { Operation, Outcome } from './operation.ts';
import { perform } from './perform.ts';
import { locate, type Target } from './target.ts';
import { withHelper } from './with-helper.ts';

export interface RunOptions extends LaunchOptions {
  /** As for an import. */
  readonly missingOk?: boolean;
}

const DEEDS: Record<Operation['kind'], string> = {
  add: 'add to',
  attach: 'attach to',
  replace: 'replace in',
  detach: 'detach from',
  remove: 'remove from',
  offline: 'take a device offline in',
  online: 'bring a device online in',
  reopen: 'reopen',
  split: 'split',
  reguid: 'reguid',
  destroy: 'destroy',
  set: 'set a property of',
};

export async function runOperation(target: Target, operation: Operation, options: RunOptions = {}): Promise<Outcome> {
  try {
    return await withHelper(async (helper) => {
      const place = await locate(target, helper);
      if ('status' in place) return askHolder(target.pool, operation, options);
      if (operation.kind === 'reopen') throw new MmpError('failed', 'it is not imported on this node.');
      return onExported(await helper(), place.query, operation, options);
    });
  } catch (error) {
    throw inContext(`cannot ${DEEDS[operation.kind]} ${target.pool}`, error);
  }
}

async function askHolder(pool: string, operation: Operation, { signal, onProgress }: RunOptions): Promise<Outcome> {
  try {
    return await ask(pool, 'operate', { operation }, { timeoutMs: Infinity, signal, onProgress });
  } catch (error) {
    if (!(error instanceof NoHolderError) && !signal?.aborted) throw error;
    const [failure, cause] = signal?.aborted
      ? (['cancelled', 'cancelled'] as const)
      : (['failed', 'its holder has ended'] as const);
    throw new MmpError(failure, `${cause}. The change is made wholly or not at all: see mmpctl status.`);
  }
}

/** The same check and claim as an import's, with no gate. */
async function onExported(
  helper: Helper,
  query: PoolQuery,
  operation: Operation,
  options: RunOptions,
): Promise<Outcome> {
  const { config, disks } = await discover(helper, query, { writable: true });
  refuseUnusable(config);
  const { tenure, previousOwner } = await importPool(realWorld(), disks, config, options);
  try {
    const outcome = await perform({ tenure, helper, specs: new Set(query.devices) }, operation, options);
    if (!previousOwner || tenure.config.destroyed || !tenure.config.lastUnclean) return outcome;
    const note = `${who(previousOwner)} did not export it. The property last_unclean records that.`;
    return { ...outcome, notes: [...outcome.notes, note] };
  } finally {
    await release(tenure);
  }
}

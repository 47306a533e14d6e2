// Finds a pool's holder without the run folder, which anybody with root can delete.
import { resolve } from 'node:path';
import { DEFAULT_RUN_DIR, HELPER_NAME, runDir } from '../linux/paths.ts';
import { nodeDaemons } from '../linux/processes.ts';

/**
 * The pids of this node's holders of the pool, apart from this process. More than one is there only for a moment.
 * One that has no helper can neither beat nor keep a gate open, and is left out.
 */
export function findHolders(pool: string): number[] {
  const holders = nodeDaemons(
    HELPER_NAME,
    (args) => args.at(-1) === pool && /\/dist\/holder\.cjs$/.test(args.at(-2) ?? ''),
  );
  return holders
    .filter(
      ({ pid, variable }) => pid !== process.pid && resolve(variable('MMP_RUN_DIR') || DEFAULT_RUN_DIR) === runDir(),
    )
    .map(({ pid }) => pid);
}

// A pool of two-way mirrors, driven through the agent with a bare environment, as Pacemaker does.
import { mkdtempSync, rmSync } from 'node:fs';
import { packageFile } from '../src/linux/paths.ts';
import { makeImage } from '../test/support/loop.ts';
import { makeNode } from '../test/support/node.ts';
import { timeMs } from './measure.ts';

export const makeImages = (scope, count) => Array.from({ length: count }, () => makeImage(scope, { sizeMiB: 4 }));

/** Its run folder is in memory, as /run is. */
export function makeBenchNode(scope, name = 'bench') {
  const runDir = mkdtempSync('/dev/shm/mmp-bench-');
  scope.defer(() => rmSync(runDir, { recursive: true, force: true }));
  return makeNode(scope, name, { MMP_RUN_DIR: runDir });
}

export async function makePool(scope, disks, options = {}) {
  const { parameters = {}, root = packageFile('.'), name = 'tank', node = makeBenchNode(scope) } = options;
  await node.ok(
    'create',
    name,
    ...disks.flatMap((disk, at) => (at % 2 === 0 && at + 1 < disks.length ? ['mirror', disk] : [disk])),
  );
  const all = { pool: name, devices: disks.join(' '), gate: 'none', ...parameters };
  const env = Object.fromEntries([
    ...Object.entries(node.env).filter(([variable]) => variable.startsWith('MMP_')),
    ...Object.entries(all).map(([key, value]) => [`OCF_RESKEY_${key}`, value]),
  ]);
  const pool = {
    /** Returns how long the action took. Any code but 0 throws. */
    agent: (action) => timeMs(`${root}/ocf/pool`, [action], env),
    status: () => node.status(name),
    crash: () => node.crash(name),
    node,
    /** The time of a start. `whileHeld` runs after a monitor has confirmed that every disk is in use. */
    async cycle(whileHeld = () => undefined) {
      const startMs = await pool.agent('start');
      await pool.agent('monitor');
      await whileHeld();
      await pool.agent('stop');
      return startMs;
    },
  };
  return pool;
}

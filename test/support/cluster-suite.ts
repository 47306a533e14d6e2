// Ties a cluster's life to a vitest file or `describe` block.
import { existsSync } from 'node:fs';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { Cluster, type ClusterOptions } from './cluster.ts';
import { isRoot, testIf } from './requires.ts';

const needs = { root: isRoot, pacemaker: existsSync('/usr/sbin/pacemakerd'), loop: existsSync('/dev/loop-control') };

export const clusterTest = testIf(needs);

/** One cluster for all the tests around this call, which get it from the function returned. A failure shows its logs. */
export function useCluster(options: ClusterOptions = {}, prepare?: (cluster: Cluster) => Promise<unknown>) {
  let cluster: Cluster | undefined;
  beforeAll(async () => {
    if (!Object.values(needs).every(Boolean)) return;
    cluster = await Cluster.start(options);
    await prepare?.(cluster).catch(async (error) => {
      console.error(await cluster.logs());
      throw error;
    });
  });
  afterEach(async ({ task }) => {
    if (task.result?.state === 'fail' && cluster) console.error(await cluster.logs());
  });
  afterAll(() => cluster?.stop());
  return () => cluster;
}

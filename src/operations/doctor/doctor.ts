// mmpctl doctor: gathers what the cluster and this node's disks say, and runs the checks. It only reads.
import { inContext } from '../../base/errors.ts';
import { Helper } from '../../linux/helper.ts';
import { pathTimeoutsOf } from '../../linux/path-timeouts.ts';
import { localNodeName } from '../../pacemaker/actions.ts';
import { clusterTimeoutsOf } from '../../pacemaker/cluster-timeouts.ts';
import { ClusterFollower } from '../../pacemaker/cluster-view.ts';
import { poolResources } from '../../pacemaker/pool-resources.ts';
import { checkCluster } from './cluster-checks.ts';
import { checkEviction, checkEvictors, checkEvictorsDisks, evictorsIn } from './eviction-checks.ts';
import type { Finding } from './finding.ts';
import { checkNode } from './node-checks.ts';
import { checkPool } from './pool-checks.ts';
import { gatherFacts } from './pool-facts.ts';
import { checkSharing } from './sharing-checks.ts';
import { checkTimeouts, reportTimeouts, type TimeoutReport } from './timeout-checks.ts';
import { checkUsers } from './user-checks.ts';

export async function diagnose(): Promise<{ pools: string[]; findings: Finding[]; timeouts: TimeoutReport[] }> {
  const [view, self] = await Promise.all([new ClusterFollower().refresh(true), localNodeName()]).catch((error) => {
    throw inContext('cannot read the cluster. Run this as root, on a node where Pacemaker runs', error);
  });
  const { configuration } = view;
  const attributes = view.nodes.find(({ name }) => name === self)?.attributes ?? {};
  const resources = await poolResources(configuration, attributes);
  const evictors = await evictorsIn(configuration, attributes);
  const findings = [
    ...(await checkCluster(view, resources)),
    ...checkEvictors(configuration, evictors),
    ...checkNode(),
  ];

  const clusterTimeouts = await clusterTimeoutsOf(configuration);
  const timeouts: TimeoutReport[] = [];
  const helper = await Helper.start();
  try {
    for (const { primitive, request } of resources) {
      if (!request) continue;
      const facts = await gatherFacts(helper, primitive, request);
      findings.push(...(await checkSharing(view, facts)), ...checkEviction(facts, evictors));
      findings.push(...(await checkEvictorsDisks(helper, facts, evictors)));
      findings.push(...checkPool(configuration, facts), ...(await checkUsers(configuration, facts, attributes)));
      if (facts.memberPaths.length === 0) continue;
      const paths = await pathTimeoutsOf([...facts.memberPaths, ...facts.besidePaths]);
      findings.push(...checkTimeouts(facts, paths, clusterTimeouts));
      timeouts.push(reportTimeouts(facts, paths, clusterTimeouts));
    }
  } finally {
    await helper.stop();
  }
  findings.sort((a, b) => a.severity.localeCompare(b.severity));
  return { pools: resources.flatMap(({ pool }) => pool ?? []), findings, timeouts };
}

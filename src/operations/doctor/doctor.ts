// mmpctl doctor: gathers what the cluster and this node's disks say, and runs the checks. It only reads.
import { inContext } from '../../base/errors.ts';
import { Helper } from '../../linux/helper.ts';
import { localNodeName } from '../../pacemaker/actions.ts';
import { ClusterFollower } from '../../pacemaker/cluster-view.ts';
import { poolResources } from '../../pacemaker/pool-resources.ts';
import { checkCluster } from './cluster-checks.ts';
import { checkEviction, checkEvictors, checkEvictorsDisks, evictorsIn } from './eviction-checks.ts';
import type { Finding } from './finding.ts';
import { checkNode } from './node-checks.ts';
import { checkPool } from './pool-checks.ts';
import { gatherFacts } from './pool-facts.ts';
import { checkSharing } from './sharing-checks.ts';
import { checkUsers } from './user-checks.ts';

export async function diagnose(): Promise<{ pools: string[]; findings: Finding[] }> {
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

  const helper = await Helper.start();
  try {
    for (const { primitive, request } of resources) {
      if (!request) continue;
      const facts = await gatherFacts(helper, primitive, request);
      findings.push(...(await checkSharing(view, facts)), ...checkEviction(facts, evictors));
      findings.push(...(await checkEvictorsDisks(helper, facts, evictors)));
      findings.push(...checkPool(configuration, facts), ...(await checkUsers(configuration, facts, attributes)));
    }
  } finally {
    await helper.stop();
  }
  findings.sort((a, b) => a.severity.localeCompare(b.severity));
  return { pools: resources.flatMap(({ pool }) => pool ?? []), findings };
}

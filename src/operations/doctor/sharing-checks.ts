// The checks of a pool's clone, of its places, and of the nodes that it keeps out.
import { shellWord } from '../../base/text.ts';
import type { ClusterView } from '../../pacemaker/cluster-view.ts';
import { mayRunOn } from '../../pacemaker/constraints.ts';
import { isTrue } from '../../pacemaker/xml.ts';
import type { PoolConfig } from '../../protocol/config.ts';
import { who } from '../../protocol/words.ts';
import type { Finding } from './finding.ts';
import type { PoolFacts } from './pool-facts.ts';

export async function checkSharing(view: ClusterView, facts: PoolFacts): Promise<Finding[]> {
  const { config, request } = facts;
  const findings = typeof config === 'string' ? [] : [...checkRecords(config, facts)];
  for await (const finding of checkClone(view, facts)) findings.push(finding);
  return findings.map((finding) => ({ ...finding, pool: request.pool }));
}

async function* checkClone(view: ClusterView, { primitive, request, config }: PoolFacts): AsyncIterable<Finding> {
  const { configuration, nodes } = view;
  const { clone, id } = primitive;
  if (clone === undefined) return;
  const meta = configuration.cloneMeta(clone);
  // Newer releases of Pacemaker make a clone unique if a node may have several instances.
  if (isTrue(meta['globally-unique'], Number(meta['clone-node-max']) > 1)) {
    yield {
      check: 'clone-unique',
      severity: 'error',
      message: `${clone} is globally unique, but a node can hold ${request.pool} only once, so no instance starts.`,
      fix: 'Make it anonymous.',
      commands: [`pcs resource meta ${clone} globally-unique=false clone-node-max=1`],
    };
  }
  if (typeof config === 'string') return;
  const owners = config.sharing?.owners ?? 1;
  let allowed = 0;
  for (const { attributes } of nodes) allowed += Number(await mayRunOn(configuration, id, attributes, request.pool));
  const instances = Math.min(allowed, Number(meta['clone-max'] ?? Infinity));
  if (!(instances > owners)) return;
  yield {
    check: 'clone-max',
    severity: 'error',
    message: `${clone} may run on ${instances} nodes, but ${request.pool} has owners=${owners}, so a start will be refused.`,
    fix: `Run mmpctl set owners=${instances} ${request.pool}, if what uses the data allows several writers. Otherwise set clone-max=${owners} on ${clone}.`,
  };
}

function* checkRecords({ evicted = [], sharing }: PoolConfig, { request }: PoolFacts): Iterable<Finding> {
  const { pool, devices } = request;
  // This node need not have the pool.
  const where = devices.map((spec) => ` -d ${shellWord(spec)}`).join('');
  for (const { node, by } of evicted) {
    yield {
      check: 'node-evicted',
      severity: 'warning',
      message: `${by} has evicted ${node}, which cannot import ${pool}.`,
      fix: `fence_mmp readmits it when it joins the cluster again. By hand, once it is in order: mmpctl readmit ${pool} ${shellWord(node)}${where}`,
    };
  }
  for (const owner of sharing?.unclean ?? []) {
    yield {
      check: 'place-unclean',
      severity: 'warning',
      message: `${who(owner)} lost place ${owner.place} of ${pool} without an export.`,
      fix: `See that it is off or restarted, and that the layer above has recovered. Then run mmpctl set last_unclean=none ${pool}${where}`,
    };
  }
}

// Whether an alarm may lead to a fence. Text from a disk never becomes a target: it can only pick a node of the cluster.
import { FENCE_COUNT_ATTRIBUTE } from '../pacemaker/attribute-names.ts';
import type { NodeState } from '../pacemaker/cluster-state.ts';
import { type ClusterView, fullMembers, isFencingOff } from '../pacemaker/cluster-view.ts';
import { controlledNodes, nodesRunning, POOL_AGENT_NAME } from '../pacemaker/pool-resources.ts';
import type { Episode } from './audit.ts';
import { confessor, isOtherCluster, type Suspect } from './owner-standing.ts';

/** Each controller leaves those before it this long to act. */
export const TURN_MS = 5000;
/** Of two halves that could each fence the other, the later by name waits this long. */
export const DUEL_MS = 20_000;

export interface Standpoint {
  readonly self: string;
  readonly fenceLimit: number;
  /** Whether this node holds any pool, and whether any of them behind Pacemaker's back. */
  readonly holdsPools: boolean;
  readonly intrudes: boolean;
}

export type Decision =
  | { readonly kind: 'fence'; readonly target: string; readonly attempt: number }
  | { readonly kind: 'wait' }
  | { readonly kind: 'refuse'; readonly reason: string };

export function decide({ suspect, provenMs }: Episode, view: ClusterView, standpoint: Standpoint): Decision {
  const target = targetOf(suspect, view, standpoint);
  if (typeof target === 'string') return { kind: 'refuse', reason: target };
  const objection = objectionTo(target, suspect, view, standpoint);
  if (objection) return { kind: 'refuse', reason: objection };

  if (view.fences.some((fence) => fence.target === target.name && fence.status === 'pending')) return { kind: 'wait' };
  if (provenMs < patienceMs(target, view, standpoint)) return { kind: 'wait' };
  const count = fenceCount(target.name, view);
  if (count < standpoint.fenceLimit) return { kind: 'fence', target: target.name, attempt: count + 1 };
  const reset = `crm_attribute --node ${target.name} --name ${FENCE_COUNT_ATTRIBUTE} --delete`;
  return { kind: 'refuse', reason: `fence_limit=${standpoint.fenceLimit} is used up. To allow more: ${reset}` };
}

/** A count that cannot be read allows no fence. */
export function fenceCount(node: string, { configuration }: ClusterView): number {
  const text = configuration.permanentAttributes(node)[FENCE_COUNT_ATTRIBUTE] ?? '0';
  return /^\d+$/.test(text) ? Number(text) : Infinity;
}

/** The node, or why there is none. */
function targetOf(suspect: Suspect, view: ClusterView, { self }: Standpoint): NodeState | string {
  const confessed = confessor(suspect, view);
  const node = confessed ?? view.nodes.find(({ name }) => name === suspect.owner.node);
  if (suspect.local || confessed?.name === self) return 'a controller never fences its own node';
  if (confessed) return confessed;
  if (!node || isOtherCluster(suspect.owner, view)) return 'it is not a node of this cluster';
  // Many clusters have a node1.
  return node.online ? `no controller on ${node.name} confirms it, so it may be another host of that name` : node;
}

function objectionTo(target: NodeState, suspect: Suspect, view: ClusterView, from: Standpoint): string | undefined {
  if (!view.quorate) return 'this node has no quorum';
  if (isFencingOff(view)) return 'fencing is switched off in this cluster';
  if (target.maintenance) return `${target.name} is in maintenance`;
  if (!suspect.resources.every((id) => view.resources.get(id)?.managed)) return 'the pool is not managed at present';
  return from.intrudes ? "this node, too, holds a pool behind Pacemaker's back" : undefined;
}

function patienceMs(target: NodeState, view: ClusterView, { self, holdsPools }: Standpoint): number {
  const online = view.nodes.filter((node) => node.online).map(({ name }) => name);
  const before = controlledNodes(view).filter((name) => online.includes(name) && name !== target.name && name < self);
  // With two_node, both halves of a split have quorum, and to the other half this half's pools are intrusions.
  const exposed = holdsPools || nodesRunning(POOL_AGENT_NAME, view).some((it) => online.includes(it));
  // Only full members rank the halves, so that both come to the same order.
  const members = fullMembers(view);
  const half = members.filter((node) => node.online);
  const hasMajority = 2 * half.length > members.length;
  const duel =
    exposed && !hasMajority && members.some((node) => !node.online && half.every(({ name }) => node.name < name));
  return before.length * TURN_MS + (duel ? DUEL_MS : 0);
}

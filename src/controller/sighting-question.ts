// Asks the cluster's nodes whether they see a disk that is about to join a pool. sighting-answer.ts is the other end.
import { setTimeout as sleep } from 'node:timers/promises';
import { MmpError } from '../errors.ts';
import type { PacemakerResource } from '../holder/messages.ts';
import { setAttribute } from '../pacemaker/actions.ts';
import type { NodeState } from '../pacemaker/cluster-state.ts';
import { mayRunOn } from '../pacemaker/constraints.ts';
import { askAttribute, readyAttribute, seenAttribute } from './attribute-names.ts';
import { ClusterFollower, type ClusterView } from './cluster-view.ts';
import { controlledNodes } from './pool-resources.ts';

export interface Question {
  readonly id: string;
  readonly pool: string;
  readonly resource: PacemakerResource;
  /** Claimed already: the MMP slots of each carry its `guid`. */
  readonly disks: readonly { readonly path: string; readonly guid: string }[];
}

const ANSWER_TIMEOUT_MS = 30_000;
const POLL_MS = 300;

/** Returns the objections. */
export async function askNodes(question: Question, signal: AbortSignal): Promise<string[]> {
  const { pool, resource, disks, id } = question;
  const follower = new ClusterFollower();
  const deadlineMs = performance.now() + ANSWER_TIMEOUT_MS;
  try {
    await setAttribute(resource.node, askAttribute(pool), [id, ...disks.map(({ guid }) => guid)].join(' '), { signal });
    for (;;) {
      const view = await follower.refresh(false, signal);
      const replies = nodesToAsk(question, view).map((node) => ({ node, objection: replyOf(node, question, view) }));
      const silent = replies.filter(({ objection }) => objection === undefined);
      const objections = replies.flatMap(({ objection }) => objection ?? []);
      if (silent.length === 0) return objections;
      if (performance.now() > deadlineMs) {
        const waited = `did not answer within ${ANSWER_TIMEOUT_MS / 1000} s`;
        return [...objections, ...silent.map(({ node }) => `the controller on ${node.name} ${waited}`)];
      }
      await sleep(POLL_MS, undefined, { signal });
    }
  } finally {
    // A question that stays behind harms nothing, and the next one replaces it.
    await Promise.allSettled([setAttribute(resource.node, askAttribute(pool), undefined)]);
  }
}

/** This node is among them: its next start, too, has to find the disk. */
function nodesToAsk({ pool, resource }: Question, { configuration, nodes, quorate }: ClusterView): NodeState[] {
  const primitive = configuration.primitives.find(({ id }) => id === resource.id);
  if (!primitive) throw new MmpError('failed', `the cluster has no resource ${resource.id}`);
  if (!quorate) throw new MmpError('failed', 'this node has no quorum');
  // A node that is passed over for not seeing the disks is the very one to hear from.
  const allowed = ({ attributes }: NodeState): boolean =>
    mayRunOn(configuration, primitive, { ...attributes, [readyAttribute(pool)]: '1' });
  return nodes.filter((node) => node.online && !node.standby && !node.guest && allowed(node));
}

/** A node's objections, or undefined while it has yet to answer. */
function replyOf({ name, attributes }: NodeState, question: Question, view: ClusterView): string[] | undefined {
  const { pool, resource, disks, id } = question;
  const answers = attributes[seenAttribute(pool)]?.split(',').map((answer) => answer.split(' '));
  const seen = answers?.find(([answered]) => answered === id);
  if (seen) {
    const unseen = disks.filter(({ guid }) => !seen.includes(guid));
    return unseen.map(({ path }) => `${name} does not see ${path} among the devices of resource ${resource.id}`);
  }
  if (controlledNodes(view.configuration, view.resources).includes(name)) return undefined;
  return [`${name} runs no ocf:mmp:controller that could say whether it sees the disk`];
}

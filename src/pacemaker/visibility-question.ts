// Asks the cluster's nodes whether they see a disk that is about to join a pool. Their controllers answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { MmpError } from '../base/errors.ts';
import type { PacemakerResource } from '../settings/request.ts';
import { setAttribute } from './actions.ts';
import { askAttribute, seenAttribute } from './attribute-names.ts';
import type { NodeState } from './cluster-state.ts';
import { ClusterFollower, type ClusterView } from './cluster-view.ts';
import { mayRunOn } from './constraints.ts';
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
      const asked = await nodesToAsk(question, view);
      const replies = asked.map((node) => ({ node, objection: replyOf(node, question, view) }));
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
async function nodesToAsk({ pool, resource }: Question, view: ClusterView): Promise<NodeState[]> {
  const { id } = view.configuration.primitive(resource.id);
  if (!view.quorate) throw new MmpError('failed', 'this node has no quorum');
  const nodes = view.nodes.filter(({ online, standby, guest }) => online && !standby && !guest);
  const allowed = await Promise.all(nodes.map((node) => mayRunOn(view.configuration, id, node.attributes, pool)));
  return nodes.filter((_, at) => allowed[at]);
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
  if (controlledNodes(view).includes(name)) return undefined;
  return [`${name} runs no ocf:mmp:controller that could say whether it sees the disk`];
}

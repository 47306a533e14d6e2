// What crm_mon shows.
import { setTimeout as sleep } from 'node:timers/promises';
import { XMLParser } from 'fast-xml-parser';

const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '', htmlEntities: true });
const list = (value) => (value ? [value].flat() : []);

export class ClusterStatus {
  /** The parsed `pacemaker-result` element, for whatever the methods below leave out. */
  readonly tree;

  constructor(xml: string) {
    this.tree = parser.parse(xml)['pacemaker-result'];
  }

  get coordinator(): string | undefined {
    return this.tree.summary.current_dc.name;
  }

  get online(): string[] {
    return list(this.tree.nodes.node)
      .filter((node) => node.online === 'true' && node.pending === 'false' && node.unclean === 'false')
      .map((node) => node.name);
  }

  /** Each instance of a resource, with crm_mon's attributes as text: role, failed, blocked, managed... */
  instances(id: string) {
    const within = (parent) => [
      ...list(parent.resource),
      ...[...list(parent.group), ...list(parent.clone)].flatMap(within),
    ];
    return within(this.tree.resources).filter((resource) => resource.id.replace(/:\d+$/, '') === id);
  }

  /** The nodes on which a resource has started, has not failed and is not being stopped. */
  runningOn(id: string): string[] {
    return this.instances(id)
      .filter(({ role, failed, pending }) => role === 'Started' && failed === 'false' && !/Start|Stop/.test(pending))
      .flatMap((resource) => list(resource.node).map((node) => node.name))
      .sort();
  }

  failures(id: string): { node: string; task: string; exitCode: number; reason: string }[] {
    return list(this.tree.failures?.failure)
      .filter((failure) => failure.op_key.startsWith(`${id}_${failure.task}_`))
      .map(({ node, task, exitcode, exitreason }) => ({ node, task, exitCode: Number(exitcode), reason: exitreason }));
  }

  attributes(name: string): Record<string, string> {
    const node = list(this.tree.node_attributes?.node).find((candidate) => candidate.name === name);
    return Object.fromEntries(list(node?.attribute).map((attribute) => [attribute.name, attribute.value]));
  }
}

/** Asks until `condition` gives something truthy, and returns that. A condition that throws is tried again. */
export async function pollStatus<T>(
  what: string,
  ask: () => Promise<ClusterStatus>,
  condition: (status: ClusterStatus) => T,
  { timeoutMs, pauseMs }: { timeoutMs: number; pauseMs: number },
) {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    let cause: unknown;
    try {
      const result = await condition(await ask());
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadlineMs) throw new Error(`gave up waiting until ${what}`, { cause });
    await sleep(pauseMs);
  }
}

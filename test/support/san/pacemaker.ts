// The cluster on the nodes. Every question costs an emulated node a second or more, so it is asked seldom.
import { ClusterStatus, pollStatus } from '../cluster/status.ts';
import { quote } from '../vm-machine.ts';
import type { SanNode } from './node.ts';

interface WaitOptions {
  /** Whose view counts, for a cluster that is split. Default: the first node that runs. */
  on?: SanNode;
  timeoutMs?: number;
}

const POLL_MS = 4000;

export class Pacemaker {
  constructor(private readonly nodes: SanNode[]) {}

  get anyNode(): SanNode {
    const node = this.nodes.find(({ isRunning }) => isRunning);
    if (!node) throw new Error('no node is running');
    return node;
  }

  /** Adds XML, such as that of `primitive()`, to a section of the configuration. */
  async add(section: 'resources' | 'constraints', ...elements: string[]): Promise<void> {
    const xml = `<${section}>${elements.join('')}</${section}>`;
    await this.anyNode.sh(`cibadmin --modify --scope ${section} --xml-text ${quote(xml)}`);
  }

  async status(on = this.anyNode): Promise<ClusterStatus> {
    return new ClusterStatus(await on.sh('timeout 60 crm_mon --output-as=xml --inactive'));
  }

  /** Asks until `condition` gives something truthy, and returns that. A condition that throws is tried again. */
  async waitFor<T>(what: string, condition: (status: ClusterStatus) => T, options: WaitOptions = {}) {
    const pace = { timeoutMs: options.timeoutMs ?? 900_000, pauseMs: POLL_MS };
    return pollStatus(what, () => this.status(options.on), condition, pace);
  }

  /** Waits until each of the resources runs on this node alone. */
  async waitUntilRunning(ids: string[], node: SanNode, options: WaitOptions = {}): Promise<void> {
    const allRun = (status: ClusterStatus): boolean => ids.every((id) => String(status.runningOn(id)) === node.name);
    await this.waitFor(`${ids.join(', ')} run on ${node.name}`, allRun, options);
  }

  /** Waits until the nodes that run are all members. */
  async waitUntilOnline(): Promise<void> {
    const running = this.nodes.filter(({ isRunning }) => isRunning);
    const allSeen = (status: ClusterStatus): boolean => running.every(({ name }) => status.online.includes(name));
    for (const on of running) await this.waitFor(`${on.name} sees the other nodes`, allSeen, { on });
  }
}

/** A group as CIB XML. */
export function group(id: string, ...primitives: string[]): string {
  return `<group id="${id}">${primitives.join('')}</group>`;
}

// The paths from one node to one LUN. Any that is up may carry the next write.
import type { Nexus, SimLun } from './lun.ts';
import type { SimNode } from './node.ts';

export interface Route {
  readonly name: string;
  /** It changes, unseen by the node, when a guest migrates. */
  nexus: Nexus;
  isUp: boolean;
}

export class Multipath {
  routes: readonly Route[];
  /** The next command that changes the keys takes this long to arrive. */
  commandLagMs = 0;
  private made = 0;

  constructor(
    private readonly node: SimNode,
    private readonly lun: SimLun,
  ) {
    this.routes = Array.from({ length: node.pathCount }, () => this.newRoute());
  }

  /** The login through which a write goes. */
  pick(): Nexus {
    return this.node.sim.random.pick(this.routes.filter(({ isUp }) => isUp)).nexus;
  }

  /** A path appears without a key. The target keeps the key of one that it replaces. */
  add(replaced?: Route): Route {
    const { node, lun } = this;
    const route = this.newRoute();
    node.sim.log(node.name, `gets the path ${route.name}${replaced ? ` for ${replaced.name}` : ''}`);
    this.routes = [...this.routes.filter((each) => each !== replaced), route];
    for (const process of node.processes) process.storage?.noteNewPath(lun);
    return route;
  }

  migrate(): void {
    this.node.sim.log(this.node.name, `logs in to ${this.lun.name} as a new initiator`);
    for (const route of this.routes) route.nexus = Symbol(route.name);
  }

  private newRoute(): Route {
    const name = `${this.lun.name}/${this.node.name}${this.made++}`;
    return { name, nexus: Symbol(name), isUp: true };
  }
}

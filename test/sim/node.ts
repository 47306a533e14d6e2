// A machine: its clock, its paths to the disks, and its processes.
import type { ImportOptions } from '../../src/protocol/import-pool.ts';
import { SimHolder } from './holder.ts';
import { Link, type LinkMode } from './link.ts';
import type { Medium } from './medium.ts';
import { SimProcess } from './process.ts';
import type { Sim } from './sim.ts';

export class SimNode {
  readonly processes = new Set<SimProcess>();
  /** What its links start with. */
  latencyMs = 1;
  instantShare = 0;
  private readonly links = new Map<Medium, Link>();
  private readonly offsetMs: number;
  private spawned = 0;

  /** `rate`: how many of its milliseconds pass in a true one. */
  constructor(
    readonly sim: Sim,
    readonly name: string,
    readonly rate = 1,
  ) {
    this.offsetMs = sim.random.below(1_000_000);
  }

  nowMs(): number {
    return this.offsetMs + this.rate * this.sim.scheduler.nowMs;
  }

  /** The true time at which its clock shows `localMs`. */
  trueMs(localMs: number): number {
    return (localMs - this.offsetMs) / this.rate;
  }

  link(medium: Medium): Link {
    let link = this.links.get(medium);
    if (!link) this.links.set(medium, (link = new Link(this.sim.random, this.latencyMs, this.instantShare)));
    return link;
  }

  /** Sets its paths to some disks, by default to all. */
  setLinks(mode: LinkMode, media: readonly Medium[] = this.sim.media, how?: { lagMs?: number; share?: number }): void {
    const lag = how?.lagMs ? ` (${Math.round(100 * (how.share ?? 1))}%, up to ${Math.round(how.lagMs)} ms)` : '';
    if (this.sim.tracing) this.sim.log(this.name, `${media.map(({ path }) => path).join(' ')}: ${mode}${lag}`);
    for (const medium of media) this.link(medium).set(mode, how);
  }

  spawn(): SimProcess {
    const process = new SimProcess(this, `${this.name}${++this.spawned}`);
    this.processes.add(process);
    return process;
  }

  /** Imports a pool in a new process, and opens its gate. */
  import(pool = 'tank', options: ImportOptions = {}): Promise<SimHolder> {
    return SimHolder.start(this.spawn(), pool, options);
  }

  crash(): void {
    this.sim.log(this.name, 'crashes');
    for (const process of this.processes) process.kill();
  }
}

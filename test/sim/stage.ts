// The pool and the nodes of one random history.
import type { Spare } from '../../src/protocol/config.ts';
import type { Contender } from './contender.ts';
import type { SimHolder } from './holder.ts';
import type { Sim } from './sim.ts';
import { planPool, stampPool } from './topology.ts';

/** Any one disk of these can fail. */
const REDUNDANT = [
  'mirror:2',
  'mirror:2',
  'mirror:2',
  'mirror:2 witness',
  'mirror:2 witness',
  'mirror:3',
  'raidz1:3',
  'raidz2:4',
  'mirror:2 mirror:2',
  'mirror:2 log:2',
  'mirror:2 cache',
  'mirror:2 spare',
];
const FRAGILE = ['disk', 'disk', 'disk', 'disk', 'disk disk', 'disk witness', 'disk cache', 'mirror:2 log'];
const SHARED = ['disk', 'disk', 'disk', 'mirror:2', 'mirror:2 witness', 'mirror:2 witness', 'mirror:3', 'disk disk'];
const LARGE = ['raidz1:3 raidz1:3 witness', 'raidz3:5 log:2 cache spare', 'mirror:2 mirror:3 disk spare'];

/** The share of an interval that a gate may take to close. With the drift, it has to fit into the margin of one. */
export const MAX_CLOSING = 0.5;

/** A calm may take this long, and this many of the longest interval. */
export const CALM_MS = 30_000;
export const CALM_INTERVALS = 60;

export class Stage {
  readonly contenders: Contender[] = [];
  readonly intervalMs: number;
  /** What imports and changes of the interval choose from. */
  readonly intervalsMs: readonly number[];
  readonly longestIntervalMs: number;
  /** The owner of another pool, which lists the same spare. */
  neighbour: SimHolder | undefined;
  calm = false;
  private readonly cures = new Set<() => void>();

  constructor(
    readonly sim: Sim,
    redundant: boolean,
    reservation?: 'on' | 'off',
    owners?: number,
  ) {
    const { random } = sim;
    const topology = random.pick(random.chance(0.03) ? LARGE : random.chance(0.4) ? FRAGILE : REDUNDANT);
    const chosen = owners ? random.pick(SHARED) : redundant ? random.pick(REDUNDANT) : topology;
    const intervalMs = (this.intervalMs = random.pick([100, 100, 100, 200, 200, 200, 300, 500, 1000]));
    this.intervalsMs = random.chance(0.3) ? [intervalMs, 100, 2 * intervalMs, 4 * intervalMs] : [intervalMs];
    this.longestIntervalMs = Math.max(...this.intervalsMs);
    sim.closingMs = random.pick([0, 1, MAX_CLOSING * Math.min(...this.intervalsMs)]);
    sim.pool(chosen, { intervalMs, reservation, owners });
    sim.log('', `${chosen}, with an interval of ${intervalMs} ms${reservation ? `, reservation=${reservation}` : ''}`);
    if (owners) sim.log('', `owners=${owners}`);
    for (const word of chosen.split(' ')) sim.count(`topology: ${word.replace(/\d*:.*/, '')}`);
  }

  get owner(): SimHolder | undefined {
    return this.sim.checker.holders.findLast((holder) => holder.serving && holder.ownership.config.name === 'tank');
  }

  /** Makes another pool that lists this one's spares, and imports it on a node of its own. */
  addNeighbour(spares: readonly Spare[]): void {
    const { sim } = this;
    const plan = planPool(sim, 'disk', 'other', this.intervalMs);
    stampPool({ ...plan, config: { ...plan.config, spares } });
    void this.attempt(sim.node('z').import('other')).then((holder) => (this.neighbour = holder));
  }

  /** Mostly the owner's node, where faults hurt most. */
  victim(): Contender {
    const { owner, contenders, sim } = this;
    const owning = owner && sim.random.chance(0.7) && contenders.find(({ node }) => node === owner.process.node);
    return owning || sim.random.pick(contenders);
  }

  /** Up to so many intervals. */
  span(intervals: number): number {
    return this.sim.random.between(0, intervals * this.intervalMs);
  }

  /** Runs `action` later, unless the calm has begun by then. */
  later(delayMs: number, action: () => void): void {
    this.sim.scheduler.after(delayMs, () => this.calm || action());
  }

  /** Runs `cure` later, or when the calm begins if that is sooner. */
  untilCalm(delayMs: number, cure: () => void): void {
    this.cures.add(cure);
    this.later(delayMs, () => this.cures.delete(cure) && cure());
  }

  /** Operations may be refused or cut short. They may not stumble over a bug. */
  attempt<T>(operation: Promise<T>): Promise<T | undefined> {
    return operation.catch((error) => {
      if (error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError) {
        this.sim.fail('no unexpected error', String(error.stack));
      }
      return undefined;
    });
  }

  heal(): void {
    this.calm = true;
    for (const cure of this.cures) cure();
    this.cures.clear();
    for (const medium of this.sim.media) medium.badSlots.clear();
    for (const { node } of this.contenders) {
      for (const process of node.processes) process.disarm();
      node.dataDelays = {};
      for (const medium of this.sim.media) {
        node.link(medium).set('ok');
        if (medium.lun) node.multipath(medium.lun).commandLagMs = 0;
      }
    }
  }
}

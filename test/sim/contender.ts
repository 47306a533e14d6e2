// A node whose cluster manager knows nothing of the others: it imports whenever it likes, and nobody is ever fenced.
import { sleepUntil } from '../../src/base/concurrency.ts';
import type { ImportOptions } from '../../src/protocol/import-pool.ts';
import type { OpenOptions } from '../../src/protocol/open-pool.ts';
import { aimAtPool, watchPool } from '../../src/protocol/pool-watch.ts';
import { admits } from '../../src/protocol/quorum.ts';
import { POLL_MS } from '../../src/protocol/timing.ts';
import type { QuietRecord } from '../../src/protocol/watch.ts';
import { operate } from '../protocol/lifecycle/operations.ts';
import { SimHolder } from './holder.ts';
import type { SimNode } from './node.ts';
import type { SimProcess } from './process.ts';
import type { Stage } from './stage.ts';

export class Contender {
  /** The process that imports or holds the pool. */
  process: SimProcess | undefined;
  holder: SimHolder | undefined;
  private standby: SimProcess | undefined;
  /** It outlives the standby that made it, but not the boot. */
  private record: QuietRecord | undefined;

  constructor(
    protected readonly stage: Stage,
    readonly node: SimNode,
  ) {}

  protected optionsFor?(process: SimProcess): OpenOptions;

  get importing(): boolean {
    return this.process?.alive === true && !this.holder;
  }

  /** `patienceMs`: how long it keeps watching a live owner. */
  start(patienceMs = 0): void {
    const { stage, node } = this;
    const { random } = stage.sim;
    if (this.holder?.ownership.ended) this.process?.kill();
    if (this.process?.alive || node.isStopped) return;
    const options: ImportOptions = {
      ownerUntilMs: patienceMs > 0 ? node.nowMs() + patienceMs : undefined,
      intervalMs: random.chance(0.5) ? random.pick(stage.intervalsMs) : undefined,
      credit: this.record,
    };
    const process = (this.process = node.spawn());
    this.holder = undefined;
    void stage
      .attempt(SimHolder.start(process, 'tank', { ...options, ...this.optionsFor?.(process) }))
      .then((holder) => {
        if (this.process === process) this.holder = holder;
        if (holder?.process.alive && holder.ownership.place === undefined)
          void stage.attempt(operate(holder).startChores());
        if (holder?.imported.creditedMs) stage.sim.count('standby credit');
      });
  }

  /** What a cluster manager does in a calm. */
  recover(): void {
    this.standby?.kill();
    if (this.holder?.ownership.ended) this.process?.kill();
    if (!this.stage.owner && this.stage.sim.random.chance(0.6)) this.start();
  }

  crash(): void {
    this.record = undefined;
    this.node.crash();
  }

  /** Watches the pool as the controller does, for a while. */
  standBy(durationMs: number): void {
    if (this.standby?.alive || this.node.isStopped) return;
    const { stage } = this;
    const process = (this.standby = this.node.spawn());
    const { clock } = process.world;
    const pauseMs = Math.max(POLL_MS, stage.span(2));
    process.log(`stands by for ${Math.round(durationMs)} ms`);
    stage.later(durationMs, () => process.kill());
    const watching = process.run(async () => {
      const { config, disks } = process.discover('tank');
      const watch = watchPool(process.world, disks, config);
      const aim = aimAtPool(watch, config);
      while (process.alive) {
        await watch.poll((answered) => admits(aim().quorum, answered));
        this.record = watch.record();
        await sleepUntil(clock, clock.nowMs() + pauseMs);
      }
    });
    void stage.attempt(watching);
  }
}

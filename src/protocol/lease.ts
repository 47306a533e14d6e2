import type { Clock, Guid } from './ports.ts';
import type { Quorum } from './quorum.ts';

/** Counts one device's finished write towards a renewal. `untilMs` is a lease's length after the read before it began. */
export type Renewal = (device: Guid, untilMs: number) => void;

/** One beat, over all devices. */
export interface Round {
  readonly startMs: number;
  readonly quorum: Quorum;
  readonly renewal: Renewal;
}

/** The time until which no other node can own the disks. Once it has lapsed, nothing revives it. */
export class Lease {
  onRenewed: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private endMs: number,
  ) {}

  get untilMs(): number {
    return this.endMs;
  }

  get valid(): boolean {
    return this.clock.nowMs() < this.endMs;
  }

  /** Ends the lease now. */
  revoke(): void {
    this.endMs = -Infinity;
  }

  /** Renews a lease that rests on the writes to one device. */
  extend(untilMs: number): void {
    if (this.valid) this.endMs = Math.max(this.endMs, untilMs);
  }

  /** Begins one round of writes, which renews the lease once every possible importer must see one of them. */
  beginRenewal(quorum: Quorum, onComplete?: () => void): Renewal {
    const count = quorum.tally();
    let earliestMs = Infinity;
    let complete = false;
    return (device, untilMs) => {
      // A write that ends after the lease may have landed behind the back of an importer that had stopped looking.
      if (complete || !this.valid) return;
      earliestMs = Math.min(earliestMs, untilMs);
      complete = count(device);
      if (!complete) return;
      this.endMs = Math.max(this.endMs, earliestMs);
      this.onRenewed?.();
      onComplete?.();
    };
  }
}

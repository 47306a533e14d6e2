// Keeps the writes to a member's labels from a disk on which its partitions have been moved.
import { sharedRuns, within } from '../base/concurrency.ts';
import { MmpError } from '../base/errors.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { devicePathOf } from '../linux/sysfs.ts';
import { STRAGGLER_MS } from '../protocol/timing.ts';
import { type PartitionPlace, StalePartitionError } from './stale-partition.ts';

export type WriteKind = 'beat' | 'other';

class MovedError extends MmpError {}

export class PlaceGuard {
  /** Of the data beside the labels. If that has moved, the end of the beats closes its gate. */
  data: PartitionPlace | undefined;
  /** Whether a write of the table has failed, and may yet land. */
  isDistrusted = false;
  /** Rejects unless the labels and the data lie where their tables have them. */
  readonly check = sharedRuns(() => this.compare());
  private readonly checkOtherDisk = sharedRuns(() => this.compareOtherDisk());
  /** Every claim, export and write of labels begins with a read of all slots, so each gets one check of its own. */
  private reads = 0;
  private checkedReads = 0;
  /** Counted, so that a check does not settle a doubt that has come up since it began. */
  private doubts = 0;
  private settledDoubts = 0;
  /** Stands until a later check finds the data in its place. */
  private dataMoved: Error | undefined;

  constructor(public labels: PartitionPlace | undefined) {}

  noteRead(showsDamage: boolean): void {
    this.reads++;
    if (showsDamage) this.doubt();
  }

  /** Not even a beat is written before the next check. */
  doubt(): void {
    this.doubts++;
  }

  /** From now on every write has a check of its own. */
  distrust(): void {
    this.isDistrusted = true;
  }

  /** A check, if the write needs one. A beat on a disk that shows nothing amiss costs no I/O. */
  before(write: WriteKind): Promise<void> | undefined {
    if (!this.labels && !this.data) return undefined;
    const isDue = this.doubts > this.settledDoubts || (write === 'other' && this.reads > this.checkedReads);
    return isDue || this.isDistrusted ? this.check() : undefined;
  }

  private async compare(): Promise<void> {
    const { doubts, reads, labels, data } = this;
    await this.checkPlace(labels);
    if (data && data.disk !== labels?.disk) {
      // Another disk that fails or hangs must not keep the heartbeats from this one.
      await within(bootClock, STRAGGLER_MS, this.checkOtherDisk());
      if (this.dataMoved) throw this.dataMoved;
    } else {
      await this.checkPlace(data);
    }
    [this.settledDoubts, this.checkedReads] = [doubts, reads];
  }

  private async compareOtherDisk(): Promise<void> {
    try {
      await this.checkPlace(this.data);
      this.dataMoved = undefined;
    } catch (error) {
      if (error instanceof MovedError) this.dataMoved = error;
    }
  }

  private async checkPlace(place: PartitionPlace | undefined): Promise<void> {
    try {
      await place?.check();
    } catch (error) {
      if (!place || !(error instanceof StalePartitionError)) throw error;
      this.doubt();
      const finding = place === this.data ? `its data ${devicePathOf(place.block)}: ${error.finding}` : error.finding;
      const advice = `Put the old table back, or export the pool and run ${error.reread}`;
      throw new MovedError('failed', `${finding}, so nothing is written to it. ${advice}`);
    }
  }
}

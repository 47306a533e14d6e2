// Keeps the writes to a member's labels from a disk on which its partitions have been moved.
import { sharedRuns } from '../base/concurrency.ts';
import { refusal } from '../base/errors.ts';
import { devicePathOf } from '../linux/sysfs.ts';
import { type PartitionPlace, StalePartitionError } from './stale-partition.ts';

export type WriteKind = 'beat' | 'other';

export class PlaceGuard {
  /** Of the data beside the labels. If that has moved, the end of the beats closes its gate. */
  data: PartitionPlace | undefined;
  /** Rejects unless the labels and the data lie where their tables have them. */
  readonly check = sharedRuns(() => this.compare());
  /** Every claim, export and write of labels begins with a read of all slots, so each gets one check of its own. */
  private reads = 0;
  private checkedReads = 0;
  /** Counted, so that a check does not settle a doubt that has come up since it began. */
  private doubts = 0;
  private settledDoubts = 0;

  constructor(public labels: PartitionPlace | undefined) {}

  noteRead(showsDamage: boolean): void {
    this.reads++;
    if (showsDamage) this.doubt();
  }

  /** Not even a beat is written before the next check. */
  doubt(): void {
    this.doubts++;
  }

  /** A check, if the write needs one. A beat on a disk that shows nothing amiss costs no I/O. */
  before(write: WriteKind): Promise<void> | undefined {
    if (!this.labels && !this.data) return undefined;
    const isDue = this.doubts > this.settledDoubts || (write === 'other' && this.reads > this.checkedReads);
    return isDue ? this.check() : undefined;
  }

  private async compare(): Promise<void> {
    const { doubts, reads } = this;
    for (const place of [this.labels, this.data]) {
      try {
        await place?.check();
      } catch (error) {
        if (!place || !(error instanceof StalePartitionError)) throw error;
        this.doubt();
        const finding = place === this.data ? `its data ${devicePathOf(place.block)}: ${error.finding}` : error.finding;
        const advice = `Put the old table back, or export the pool and run ${error.reread}`;
        throw refusal(`${finding}, so nothing is written to it. ${advice}`);
      }
    }
    [this.settledDoubts, this.checkedReads] = [doubts, reads];
  }
}

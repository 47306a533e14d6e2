// Compares the members' partitions with the tables on their disks in the background. One that has moved takes no more beats.
import { LabelledDisk } from '../disks/labelled-disk.ts';
import { PartitionPlace } from '../disks/stale-partition.ts';
import type { Helper } from '../linux/helper.ts';
import { blockBehind } from '../linux/sysfs.ts';
import { findMember } from '../protocol/config.ts';
import type { Ownership } from '../protocol/ownership.ts';
import type { Guid } from '../protocol/ports.ts';

/** Each member is checked once in so many beats, and they take turns. */
const PAUSE_BEATS = 10;

/** `dataPaths` has the data of the beside members, by its `dataId`. */
export function watchPartitions(ownership: Ownership, helper: Helper, dataPaths: ReadonlyMap<string, string>): void {
  const checking = new WeakSet<LabelledDisk>();
  let round = 0;

  async function check(guid: Guid, { places }: LabelledDisk): Promise<void> {
    const layout = findMember(ownership.config, guid)?.layout;
    const path = layout?.kind === 'beside' ? dataPaths.get(layout.dataId) : undefined;
    const block = path && (await blockBehind(path));
    if (places.data?.block !== block) places.data = PartitionPlace.of(helper, block);
    await places.check();
  }

  ownership.listen(({ kind }) => {
    if (kind !== 'beat') return;
    let turn = round++;
    for (const { guid, disk, healthy } of ownership.held.values()) {
      // Each look at a disk that hangs would leave a thread behind, and hold up the looks at others.
      if (turn++ % PAUSE_BEATS !== 0 || !healthy || !(disk instanceof LabelledDisk) || checking.has(disk)) continue;
      checking.add(disk);
      // The next beat reports a partition that has moved, and a disk that fails.
      void Promise.allSettled([check(guid, disk)]).then(() => checking.delete(disk));
    }
  });
}

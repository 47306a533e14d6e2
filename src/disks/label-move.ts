// Moves the partition with a member's labels to the end of its disk, and gives the room to the data before it.
//
//   1. The labels are copied to the new place, and the backup table is written. Nobody looks at either yet.
//   2. One write replaces the table. The copy has the latest heartbeat, so it goes on with the lease of the original.
//   3. The labels at the old place are erased, for the sake of nodes that still have the partition there.
//   4. The kernel is told. It cannot move a partition that is open, so meanwhile the beats go through the whole disk.
//
// After a crash between any two writes the table leads to whole labels, and a node with another view of it refuses to
// write. If step 2 is torn, the kernel finds no partitions until the table is restored from the new backup.
import { setTimeout as sleep } from 'node:timers/promises';
import { allOf } from '../base/concurrency.ts';
import { refusal } from '../base/errors.ts';
import type { GptGrowth } from '../format/foreign/gpt-growth.ts';
import { type Extent, labelAreas } from '../format/geometry.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type Helper, type HelperDevice, ioDeadlineMs } from '../linux/helper.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import * as tree from '../linux/sysfs.ts';
import { LabelledDisk } from './labelled-disk.ts';
import { offsetOf, type PartitionPlace, rereadCommand } from './stale-partition.ts';

/** For udev, which opens a partition whenever it has been written, and makes its links. */
const UDEV_PATIENCE_MS = 5000;
const RETRY_MS = 100;

/** Runs its argument while the member takes no other write. */
export type Pause = (work: (deadlineMs: number) => Promise<void>) => Promise<void>;

/** Steps 1 to 3. `isRoomUnused` says whether this node's data still ends before the old place. */
export async function moveLabels(
  helper: Helper,
  disk: LabelledDisk,
  place: PartitionPlace,
  { from, to, before, after, backup }: GptGrowth,
  { pause, isRoomUnused }: { pause: Pause; isRoomUnused: () => boolean },
): Promise<void> {
  const open = (): Promise<HelperDevice> =>
    helper.open(tree.devicePathOf(place.disk), { writable: true }, ioDeadlineMs());
  const areas = labelAreas(disk.spanBytes);
  const within = ({ offset }: Extent): Extent[] => areas.map((area) => ({ ...area, offset: offset + area.offset }));
  const whole = await open();
  let spare: HelperDevice | undefined;
  try {
    const window = (spare = await open());
    window.narrow(to, disk.device);
    const tables = [
      { offset: 0, length: after.length },
      { offset: backup.offset, length: backup.bytes.length },
    ];
    await whole.allowWrites([...tables, ...within(from), ...within(to)]);
    await pause(async (deadlineMs) => {
      const [start, ...copies] = await readAll(
        whole,
        [{ offset: 0, length: before.length }, ...within(from)],
        deadlineMs,
      );
      if (!start?.equals(before)) throw refusal('somebody else is changing its partition table');
      await allOf([
        ...within(to).map(({ offset }, at) => whole.write(offset, copies[at] ?? Buffer.alloc(0), deadlineMs)),
        whole.write(backup.offset, backup.bytes, deadlineMs),
      ]);
      await whole.write(0, after, deadlineMs).catch((error: unknown) => {
        // It may land all the same, and at any time.
        disk.places.distrust();
        throw error;
      });
      disk.places.doubt();
      [spare, disk.device] = [disk.device, window];
      disk.places.labels = place.through(to);
      for (const { offset, length } of isRoomUnused() ? within(from) : []) {
        await whole.write(offset, Buffer.alloc(length), deadlineMs);
      }
    });
  } finally {
    await Promise.all([whole.close(), spare?.close()]);
  }
}

/** Step 4, which can be repeated. `labels` is the place that `moveLabels` has left the disk with. */
export async function tellKernel(
  helper: Helper,
  disk: LabelledDisk,
  { labels, data }: { labels: PartitionPlace; data: PartitionPlace },
  pause: Pause,
): Promise<void> {
  const blockNow = (): string | undefined => tree.partitionsOf(labels.disk).get(labels.number);
  const partx = (action: string, { number }: PartitionPlace): Promise<string> =>
    runSystemTool('partx', [action, '--nr', String(number), tree.devicePathOf(labels.disk)]);
  const [tool, ...args] = rereadCommand(data);
  if (tool === 'kpartx') {
    await runSystemTool(tool, args);
  } else {
    const old = blockNow();
    if (old && (await offsetOf(old)) !== labels.window?.offset) await patiently(() => partx('--delete', labels));
    if (!blockNow())
      await partx('--add', labels).catch((error: unknown) => blockNow() ?? Promise.reject(error as Error));
    await partx('--update', data);
  }
  const block = blockNow();
  if (!block) throw refusal(`this node has no partition ${labels.number} of it`);
  const path = await patiently(async () => {
    if ((await tree.blockBehind(disk.path)) !== block) throw refusal(`${disk.path} has not come back`);
    return disk.path;
  }).catch(() => tree.devicePathOf(block));
  const moved = await LabelledDisk.open(helper, path, { writable: true, spanBytes: disk.spanBytes }, ioDeadlineMs());
  try {
    await pause(() => {
      moved.places.data = disk.places.data;
      return Promise.resolve(disk.swapDevices(moved));
    });
  } finally {
    await moved.close();
  }
}

async function readAll(device: HelperDevice, extents: readonly Extent[], deadlineMs: number): Promise<Buffer[]> {
  return (await device.read(extents, deadlineMs)).map((result) => {
    if (result instanceof Error) throw result;
    return result;
  });
}

async function patiently<T>(attempt: () => Promise<T>): Promise<T> {
  for (const untilMs = bootClock.nowMs() + UDEV_PATIENCE_MS; ; await sleep(RETRY_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (bootClock.nowMs() > untilMs) throw error;
    }
  }
}

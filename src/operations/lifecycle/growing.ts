// online -e for a member whose labels lie behind its data on one disk, as partition 9 does on a disk of OpenZFS.
import { attempting, messageOf, refusal } from '../../base/errors.ts';
import { moveLabels, type Pause, tellKernel } from '../../disks/label-move.ts';
import type { LabelledDisk } from '../../disks/labelled-disk.ts';
import { type Region, Regions } from '../../disks/region.ts';
import { readSignature } from '../../disks/signature.ts';
import { offsetOf, PartitionPlace, rereadCommand } from '../../disks/stale-partition.ts';
import { type GptGrowth, planGptGrowth } from '../../format/foreign/gpt-growth.ts';
import * as tree from '../../linux/sysfs.ts';
import { type DataName, locateData } from '../../probe/data-id.ts';
import { readZfsLabels } from '../../probe/zfs-trace.ts';
import type { Member } from '../../protocol/config.ts';
import { withMemberPaused } from '../../protocol/lifecycle/pause.ts';
import { writeLabels } from '../../protocol/reconfigure.ts';
import type { Job } from './claimed-pool.ts';

/** What is known to be found again in a longer partition. md and DRBD, for two, look for their records at its end. */
const GROWABLE = ['ext2', 'ext3', 'ext4', 'xfs', 'btrfs', 'gfs2', 'ocfs2', 'LVM2_member'];

/** Does nothing for a member of any other shape, whose data the operator can grow in place. */
export async function growBesideData(job: Job, { guid, layout }: Member, disk: LabelledDisk): Promise<void> {
  const { helper, ownership } = job;
  const device = ownership.held.get(guid);
  const data = layout.kind === 'beside' && disk.places.labels ? await placeOfData(job, layout, disk) : undefined;
  const place = disk.places.labels;
  if (!device || !data || !place || data.disk !== place.disk) return;
  const [dataOffset = 0, labelOffset = 0] = [
    await offsetOf(data.block),
    place.window?.offset ?? (await offsetOf(place.block)),
  ];
  if (labelOffset <= dataOffset) return;

  const name = tree.devicePathOf(place.disk);
  const pause: Pause = (work) => withMemberPaused(ownership, device, work);
  const growth = await attempting(name, plan(job, place, data));
  if (typeof growth !== 'string') {
    const isRoomUnused = (): boolean => dataOffset + tree.bytesOf(data.block, 'size') <= growth.from.offset;
    const relabel = (isMoving: boolean): Promise<void> =>
      ownership.changes.take(() => {
        disk.isMoving = isMoving;
        return writeLabels(ownership, device);
      });
    try {
      // For a moment there are whole labels in two places, and release 0.1.0 would take either.
      await relabel(true);
      await moveLabels(helper, disk, place, growth, { pause, isRoomUnused });
    } catch (error) {
      if (disk.places.labels === place && !disk.places.isDistrusted) await Promise.allSettled([relabel(false)]);
      const advice = 'If mmpctl status shows the member online, run this command again. Otherwise do what it says.';
      throw refusal(`cannot move the labels on ${name}: ${messageOf(error)}. ${advice}`);
    }
    // Member repair writes them if this fails.
    await Promise.allSettled([relabel(false)]);
  }
  const labels = disk.places.labels;
  const obstacle = typeof growth === 'string' ? growth : undefined;
  if (!labels?.window) return job.note(`The table on ${name} is left as it is: ${obstacle}.`);
  await tellKernel(helper, disk, { labels, data }, pause).catch((error) => {
    const finding = `the table on ${name} is changed, but this node has not taken it: ${messageOf(error)}`;
    const advice = job.holder
      ? `The member works as before. Stop whatever has ${disk.path} open, and run this command again.`
      : `Stop whatever has it open, and run ${rereadCommand(data).join(' ')}.`;
    throw refusal(`${finding}. ${advice}`);
  });
  job.note(
    `${tree.devicePathOf(data.block)} now has ${tree.bytesOf(data.block, 'size')} bytes. No other node can use this ` +
      `disk until it has rescanned it and read its table, as with ${rereadCommand(data).join(' ')}.`,
  );
}

async function placeOfData(job: Job, layout: DataName, disk: LabelledDisk): Promise<PartitionPlace | undefined> {
  const paths = job.holder ? job.dataPaths : await locateData(job.helper, [layout], [...job.specs, disk.path]);
  const path = paths.get(layout.dataId);
  if (path !== undefined) return PartitionPlace.of(job.helper, await tree.blockBehind(path));
  job.note(`The data that was ${layout.dataPath} is not found, so it has not grown.`);
  return undefined;
}

/** Or why the labels cannot move. */
function plan({ helper }: Job, labels: PartitionPlace, data: PartitionPlace): Promise<GptGrowth | string> {
  return Regions.during(helper, async (regions) => {
    const whole = await regions.open(tree.devicePathOf(labels.disk));
    const growth = await planGptGrowth(whole, whole.readableBytes, { growing: data.number, last: labels.number });
    // After the plan's read, so that the table which it rests on is the one that this node agrees with.
    await Promise.all([labels.check(), data.check()]);
    if (typeof growth === 'string') return growth;
    return (await whyNotGrowable(await regions.open(tree.devicePathOf(data.block)))) ?? growth;
  });
}

async function whyNotGrowable(data: Region): Promise<string | undefined> {
  if ((await readZfsLabels(data)).config) return undefined;
  const type = (await readSignature(data))?.type;
  if (type && GROWABLE.includes(type)) return undefined;
  return `${data.name} holds ${type ?? 'an unknown format'}, which may not survive a move of its end`;
}

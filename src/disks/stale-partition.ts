// A kernel keeps the partitions that it once read. If another node has changed the table since, as ZFS does when a disk
// grows, a write to one of them lands in somebody's data.
import { sharedRuns } from '../base/concurrency.ts';
import { codeOf, failureOf, refusal } from '../base/errors.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import * as tree from '../linux/sysfs.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { Regions } from './region.ts';

const readMappingTables = sharedRuns(() =>
  runSystemTool('dmsetup', ['table', '--target', 'linear'], 4 * IO_TIMEOUT_MS),
);

/** Throws unless all of `device` lies in the partition that the table on its disk gives that number. */
export async function refuseStalePartition(helper: Helper, device: HelperDevice): Promise<void> {
  const block = tree.blockOf(device);
  const partition = block && tree.partitionOf(block);
  if (!block || !partition) return;
  const disk = tree.devicePathOf(partition.disk);
  const isCurrent = await Regions.during(helper, async (regions) => {
    const region = await regions.open(disk).catch((error) => {
      // A container, or a user, may have been given only the partition.
      if (codeOf(error) !== 'ENOENT' && failureOf(error) !== 'permission') throw error;
    });
    if (!region) return true;
    const [{ table }, offset] = await Promise.all([region.split(), offsetOf(block)]);
    const entry = table?.partitions.find(({ number }) => number === partition.number);
    return entry !== undefined && entry.offset === (offset ?? entry.offset) && entry.length >= device.sizeBytes;
  });
  if (isCurrent) return;
  const reread = tree.attribute(block, 'partition') ? 'partx -u' : 'kpartx -u';
  throw refusal(
    `the table on ${disk} no longer has this partition where this node has it. Rescan the disk, and run ${reread} ${disk}`,
  );
}

/** sysfs does not say where a partition of kpartx begins. Only root may ask device-mapper. */
async function offsetOf(block: string): Promise<number | undefined> {
  if (tree.attribute(block, 'partition')) return tree.bytesOf(block, 'start');
  if (process.geteuid?.() !== 0) return undefined;
  const prefix = `${tree.attribute(block, 'dm/name')}: `;
  const line = (await readMappingTables()).split('\n').find((each) => each.startsWith(prefix));
  return 512 * Number(line?.trim().split(' ').at(-1));
}

// A kernel keeps the partitions that it once read. If another node has changed the table since, as ZFS does when a disk
// grows, a write to one of them lands in somebody's data.
import { sharedRuns } from '../base/concurrency.ts';
import { codeOf, failureOf, refusal } from '../base/errors.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import * as tree from '../linux/sysfs.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { Regions } from './region.ts';
import { readSignature } from './signature.ts';

const dmsetupTable = (...args: string[]): Promise<string> =>
  runSystemTool('dmsetup', ['table', ...args], 4 * IO_TIMEOUT_MS);
const readMappingTables = sharedRuns(() => dmsetupTable('--target', 'linear'));

/**
 * Throws unless all of `device` lies in the partition that the table on its disk gives that number. A disk without a
 * GPT or a DOS table passes, unless it is used as a whole.
 */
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
    if (!table) return (await readSignature(region, { withOwn: true }))?.isTable ?? true;
    const entry = table.partitions.find(({ number }) => number === partition.number);
    return entry !== undefined && entry.offset === (offset ?? entry.offset) && entry.length >= device.sizeBytes;
  });
  if (isCurrent) return;
  const finding = `the table on ${disk} no longer has this partition where this node has it`;
  throw refusal(
    `${finding}. Rescan the disk, stop whatever has it open here, and run ${rereadCommand(block, partition)}`,
  );
}

/** partx would drop a partition that has grown over the old place of another. kpartx renames unless it is given `-p`. */
function rereadCommand(block: string, { disk, number }: { disk: string; number: number }): string {
  const path = tree.devicePathOf(disk);
  if (tree.attribute(block, 'partition')) return `blockdev --rereadpt ${path}`;
  const name = tree.attribute(block, 'dm/name') ?? '';
  const delimiter = name.slice(tree.attribute(disk, 'dm/name')?.length ?? name.length, -String(number).length);
  return `kpartx -u ${delimiter && `-p ${delimiter} `}${path}`;
}

/** sysfs does not say where a partition of kpartx begins. Only root may ask device-mapper. */
async function offsetOf(block: string): Promise<number | undefined> {
  if (tree.attribute(block, 'partition')) return tree.bytesOf(block, 'start');
  if (process.geteuid?.() !== 0) return undefined;
  const name = tree.attribute(block, 'dm/name') ?? '';
  const line = await readMappingTables().then(
    (tables) => tables.split('\n').find((each) => each.startsWith(`${name}: `)),
    // The list of all fails if any mapping goes meanwhile.
    () => dmsetupTable(name),
  );
  return 512 * Number(line?.trim().split(' ').at(-1));
}

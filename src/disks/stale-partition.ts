// A kernel keeps the partitions that it once read. If another node has changed the table since, as ZFS does when a disk
// grows, a write to one of them lands in somebody's data.
import { sharedRuns } from '../base/concurrency.ts';
import { codeOf, failureOf, MmpError } from '../base/errors.ts';
import { MBR_PRIMARIES } from '../format/foreign/partitions.ts';
import { type Extent, PAGE_BYTES } from '../format/geometry.ts';
import { sha256 } from '../format/sector.ts';
import type { Helper, HelperDevice } from '../linux/helper.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import * as tree from '../linux/sysfs.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { type Region, Regions } from './region.ts';
import { readSignature } from './signature.ts';

/** The MBR, and for either sector size the header of a GPT, which has the checksum of all entries. */
const HEAD_BYTES = 2 * PAGE_BYTES;

const dmsetupTable = (...args: string[]): Promise<string> =>
  runSystemTool('dmsetup', ['table', ...args], 4 * IO_TIMEOUT_MS);
const readMappingTables = sharedRuns(() => dmsetupTable('--target', 'linear'));

export class StalePartitionError extends MmpError {
  constructor(
    readonly finding: string,
    /** The command that makes this node read the table again. */
    readonly reread: string,
  ) {
    super('failed', `${finding}. Rescan the disk, stop whatever has it open here, and run ${reread}`);
  }
}

/** Where this node has a partition, to be compared with the table on its disk as often as need be. */
export class PartitionPlace {
  /** The start of the disk and the partition's size when they last agreed. */
  private agreed: string | undefined;

  /** Undefined for an image file and for a whole disk. */
  static of(helper: Helper, block: string | undefined): PartitionPlace | undefined {
    const partition = block && tree.partitionOf(block);
    return partition ? new PartitionPlace(helper, block, partition.disk, partition.number) : undefined;
  }

  private constructor(
    private readonly helper: Helper,
    readonly block: string,
    readonly disk: string,
    readonly number: number,
    /** Set if the partition is reached through the whole disk, so that the kernel's view does not count. */
    readonly window?: Extent,
  ) {}

  through(window: Extent): PartitionPlace {
    return new PartitionPlace(this.helper, this.block, this.disk, this.number, window);
  }

  /**
   * Throws unless all of the partition lies where the table has it. A disk without a GPT or a DOS table passes, unless
   * it is used as a whole. While the table stays as it is, this costs one read.
   */
  async check(): Promise<void> {
    const path = tree.devicePathOf(this.disk);
    const isCurrent = await Regions.during(this.helper, async (regions) => {
      const region = await regions.open(path).catch((error) => {
        // A container, or a user, may have been given only the partition.
        if (codeOf(error) !== 'ENOENT' && failureOf(error) !== 'permission') throw error;
      });
      return !region || this.agreesWith(region);
    });
    if (isCurrent) return;
    const finding = `the table on ${path} no longer has this partition where this node has it`;
    throw new StalePartitionError(finding, rereadCommand(this).join(' '));
  }

  private async agreesWith(disk: Region): Promise<boolean> {
    const length = this.window?.length ?? tree.bytesOf(this.block, 'size');
    // A partition that the kernel has dropped takes no writes.
    if (length === 0) return true;
    const head = await disk.read(0, Math.min(HEAD_BYTES, disk.readableBytes));
    const state = `${sha256(head).toString('base64')} ${length} ${tree.attribute(this.block, 'start')}`;
    if (state === this.agreed) return true;
    this.agreed = undefined;
    const [{ table }, offset] = await Promise.all([disk.split(), this.window?.offset ?? offsetOf(this.block)]);
    const entry = table?.partitions.find(({ number }) => number === this.number);
    const agrees = table
      ? entry !== undefined && entry.offset === (offset ?? entry.offset) && entry.length >= length
      : ((await readSignature(disk, { withOwn: true }))?.isTable ?? true);
    // The entry of a logical partition lies elsewhere on the disk.
    if (agrees && (table?.kind !== 'dos' || this.number <= MBR_PRIMARIES)) this.agreed = state;
    return agrees;
  }
}

export async function refuseStalePartition(helper: Helper, device: HelperDevice): Promise<void> {
  await PartitionPlace.of(helper, tree.blockOf(device))?.check();
}

/** partx would drop a partition that has grown over the old place of another. kpartx renames unless it is given `-p`. */
export function rereadCommand({ block, disk, number }: PartitionPlace): [string, ...string[]] {
  const path = tree.devicePathOf(disk);
  const name = tree.attribute(block, 'dm/name');
  if (!name) return ['blockdev', '--rereadpt', path];
  const delimiter = name.slice(tree.attribute(disk, 'dm/name')?.length ?? name.length, -String(number).length);
  return ['kpartx', '-u', ...(delimiter ? ['-p', delimiter] : []), path];
}

/** sysfs does not say where a partition of kpartx begins. Only root may ask device-mapper. */
export async function offsetOf(block: string): Promise<number | undefined> {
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

// A device, or one partition of it, read directly and with deadlines. Nothing here can write.
import pLimit from 'p-limit';
import { attempting, refusal } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import {
  type Partition,
  type PartitionTable,
  type Readable,
  readPartitionTable,
} from '../format/foreign/partitions.ts';
import { type Extent, PAGE_BYTES } from '../format/geometry.ts';
import { wholePages } from '../format/label.ts';
import { type Helper, type HelperDevice, ioDeadlineMs } from '../linux/helper.ts';

/** With hundreds of disks at once, this bounds memory, and keeps a deadline from running out in a queue. */
const inTurn = pLimit(32);

export class Region implements Readable {
  readonly offset: number;
  readonly sizeBytes: number;

  constructor(
    readonly device: HelperDevice,
    readonly partition?: Partition,
  ) {
    this.offset = partition?.offset ?? 0;
    this.sizeBytes = partition?.length ?? device.sizeBytes;
  }

  get sectorBytes(): number {
    return this.device.sectorBytes;
  }

  get name(): string {
    return `${this.partition ? `partition ${this.partition.number} of ` : ''}${printable(this.device.path)}`;
  }

  /** Direct reads come in whole pages, so they do not reach the last bytes of a device with an odd size. */
  get readableBytes(): number {
    return Math.max(0, Math.min(this.sizeBytes, pageStart(this.device.sizeBytes) - this.offset));
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const [result] = await this.readEach([{ offset, length }]);
    if (result instanceof Buffer) return result;
    throw result instanceof Error ? result : new Error('no data came back');
  }

  /** Extents of any alignment, up to 1016 KiB each. Each may fail by itself. */
  async readEach(extents: readonly Extent[]): Promise<(Buffer | Error)[]> {
    if (extents.some(({ offset, length }) => offset + length > this.readableBytes)) {
      throw refusal('it points past its own end');
    }
    const spans = extents.map(({ offset, length }) => {
      const start = pageStart(this.offset + offset);
      const skip = this.offset + offset - start;
      return { offset: start, length: wholePages(skip + length), skip, wanted: length };
    });
    const results = await inTurn(() => this.device.read(spans, ioDeadlineMs()));
    return spans.map(({ skip, wanted }, at) => {
      const result = results[at] ?? new Error('no data came back');
      return result instanceof Error ? result : result.subarray(skip, skip + wanted);
    });
  }

  /** The table on this device, and a region for each partition in it. */
  async split(): Promise<{ table?: PartitionTable; parts: Region[] }> {
    const table = await readPartitionTable(this);
    return { table, parts: table?.partitions.map((partition) => new Region(this.device, partition)) ?? [] };
  }
}

/** Opens devices for reading, each once, until `close`. */
export class Regions {
  private readonly opened = new Map<string, Promise<Region>>();

  constructor(readonly helper: Helper) {}

  static async during<T>(helper: Helper, work: (regions: Regions) => Promise<T>): Promise<T> {
    const regions = new Regions(helper);
    try {
      return await work(regions);
    } finally {
      await regions.close();
    }
  }

  open(path: string): Promise<Region> {
    const open = (): Promise<HelperDevice> => this.helper.open(path, { writable: false }, ioDeadlineMs());
    const region = this.opened.get(path) ?? inTurn(open).then((device) => new Region(device));
    this.opened.set(path, region);
    return region;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.opened.values()].map(async (region) => (await region).device.close()));
    this.opened.clear();
  }
}

/** Puts a device's name in front of whatever goes wrong with it. */
export function naming<T>(name: string, work: Promise<T>): Promise<T> {
  return attempting(printable(name), work);
}

function pageStart(offset: number): number {
  return offset - (offset % PAGE_BYTES);
}

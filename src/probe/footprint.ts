// Which bytes a device shows, so that devices with different names can be seen to share some.
import { realpath } from 'node:fs/promises';
import { MmpError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import type { HelperDevice } from '../linux/helper.ts';
import * as tree from '../linux/sysfs.ts';

/** A range of bytes in what lies below all partitions and loop devices. */
export interface Footprint {
  readonly base: string;
  readonly start: number;
  readonly end: number;
}

/** Refuses a disk together with its own partition, say. Labels on the one would land in the data of the other. */
export async function assertApart(devices: readonly HelperDevice[]): Promise<void> {
  const all = await Promise.all(devices.map(async (device) => ({ device, ...(await footprintOfDevice(device)) })));
  for (const [at, one] of all.entries()) {
    const other = all.slice(0, at).find((each) => overlap(one, each));
    if (other) throw new MmpError('usage', printable(`${one.device.path} and ${other.device.path} overlap.`));
  }
}

export function overlap(a: Footprint, b: Footprint): boolean {
  return a.base === b.base && a.start < b.end && b.start < a.end;
}

export async function footprintOfDevice(device: HelperDevice): Promise<Footprint> {
  const block = tree.blockOf(device);
  return block ? footprintOf(block) : { base: await realpath(device.path), start: 0, end: Infinity };
}

export function footprintOf(block: string): Footprint {
  const backing = tree.backingOf(block);
  const below = backing ? backing.block : tree.attribute(block, 'partition') && tree.partitionOf(block)?.disk;
  const under = below ? footprintOf(below) : { base: backing?.path ?? block, start: 0 };
  const start = under.start + (backing?.offset ?? tree.bytesOf(block, 'start'));
  return { base: under.base, start, end: start + tree.bytesOf(block, 'size') };
}

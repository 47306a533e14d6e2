// What the kernel has on a member's disk apart from the gate: a mount, md, a mapping or a loop device.
import { basename } from 'node:path';
import { printable } from '../base/text.ts';
import { mountKey } from '../linux/device-stack.ts';
import { mounts } from '../linux/mounts.ts';
import * as tree from '../linux/sysfs.ts';

/**
 * Reads the mounts and the loop devices once. The result names, in a phrase, the first user of a block device or of
 * its partitions. `ownLoops` are the paths of the loop devices that the gate is made of.
 */
export function findUsersPastGate(ownLoops: ReadonlySet<string>): (block: string) => string | undefined {
  const folders = new Map(mounts().map((mount) => [mountKey(mount), mount.folder]));
  // A closed fs gate leaves a loop device of no size.
  const canWrite = (loop: string): boolean => tree.bytesOf(loop, 'size') > 0 && tree.attribute(loop, 'ro') !== '1';
  const loops = new Map(
    tree
      .loopDevices()
      .filter((loop) => !ownLoops.has(tree.nodeOf(loop)) && canWrite(loop))
      .map((loop) => [tree.attribute(loop, 'loop/backing_file'), loop]),
  );
  const userOf = (block: string): string | undefined => {
    const folder = folders.get(tree.attribute(block, 'dev') ?? '');
    if (folder !== undefined) return `mounted on ${printable(folder)}`;
    const holder = tree.holdersOf(block).find((it) => !tree.isGate(it) && !tree.partitionOf(it));
    const above = holder ?? loops.get(tree.nodeOf(block));
    return above && `under the device ${printable(tree.attribute(above, 'dm/name') ?? basename(above))}`;
  };
  return (block) => [block, ...tree.partitionsOf(block).values()].map(userOf).find(Boolean);
}

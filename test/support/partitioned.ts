// A loop device with the partitions that OpenZFS makes: 70 MiB of data in partition 1, and 8 MiB in partition 9.
import { spawnSync } from 'node:child_process';
import { attachLoop, makeImage, tool } from './loop.ts';

export function zfsShapedDisk(scope, { sectorBytes = 512 } = {}) {
  const image = makeImage(scope, { sizeMiB: 80 });
  const disk = attachLoop(scope, image, { sectorBytes });
  const table = `label: gpt\n${disk.path}p1: start=1MiB, size=70MiB\n${disk.path}p9: size=8MiB`;
  tool('sfdisk', ['--quiet', '--no-reread', '--no-tell-kernel', disk.path], table);
  return attachedAs(image, disk);
}

/** The same disk, as another node has it. */
export function onOtherNode(scope, { image }, options = {}) {
  return attachedAs(image, attachLoop(scope, image, options));
}

function attachedAs(image, disk) {
  return {
    image,
    path: disk.path,
    detach: disk.detach,
    data: disk.partition(1),
    labels: disk.partition(9),
    /** Not every kernel reads partition tables by itself, so this stands for `blockdev --rereadpt`. */
    reread() {
      tool('losetup', ['--set-capacity', disk.path]);
      tool('blockdev', ['--flushbufs', disk.path]);
      spawnSync('partx', ['--delete', disk.path]);
      [1, 9].forEach(disk.partition);
    },
  };
}

/** Behind the back of the kernel. `extent` is sfdisk's `START,SIZE`. */
export function editTable(image, number, extent) {
  tool('sfdisk', ['--quiet', '--wipe-partitions=never', '-N', String(number), image], extent);
}

export function digestOf(device) {
  return tool('sh', ['-c', `dd if=${device} bs=1M iflag=direct status=none | sha256sum`]);
}

// What this node's kernel has on top of a device.
import { basename } from 'node:path';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { printable } from '../base/text.ts';
import { mounts } from './mounts.ts';
import { attribute, holdersOf, loopDevices, sysfsFolder } from './sysfs.ts';

/** Reads the mounts of this namespace and the loop devices once. The result names what lies on `paths`, in phrases. */
export async function findKernelUsers(): Promise<(paths: readonly string[]) => string[]> {
  const mountTable = mounts();
  const loopTable: { loop: string; backing: string }[] = [];
  for (const loop of loopDevices()) {
    loopTable.push({ loop, backing: attribute(loop, 'loop/backing_file') ?? '' });
    await yieldToOthers();
  }
  return (paths) => {
    const blocks = paths.map(sysfsFolder);
    const numbers = blocks.map((block) => attribute(block, 'dev'));
    const mounted = mountTable.filter(({ number }) => numbers.includes(number));
    const loops = loopTable.filter(({ backing }) => paths.includes(backing)).map(({ loop }) => loop);
    const above = [...blocks.flatMap(holdersOf), ...loops];
    return [
      ...mounted.map(({ folder }) => `mounted on ${printable(folder)}`),
      ...above.map((block) => `under the device ${printable(attribute(block, 'dm/name') ?? basename(block))}`),
    ];
  };
}

// Loop devices, always with direct I/O: a page cache below the gate would go on writing after it has closed.
import { MmpError } from '../base/errors.ts';
import { isStillThere, pin, type PinnedDevice } from '../linux/pinned-device.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import { attribute, sysfsFolder } from '../linux/sysfs.ts';

const DETACH_TIMEOUT_MS = 5000;

export interface LoopShape {
  readonly offsetBytes: number;
  readonly lengthBytes?: number;
  readonly partitions?: boolean;
  readonly readOnly?: boolean;
}

export async function attachLoop(backing: string, shape: LoopShape): Promise<PinnedDevice> {
  const flags = ['--find', '--show', '--direct-io=on', `--offset=${shape.offsetBytes}`];
  if (shape.lengthBytes) flags.push(`--sizelimit=${shape.lengthBytes}`);
  if (shape.partitions) flags.push('--partscan');
  if (shape.readOnly) flags.push('--read-only');
  // The kernel quietly uses the cache if the loop's sectors are smaller than those below it.
  for (const sectorBytes of [512, 4096]) {
    const loop = pin(await runSystemTool('losetup', [...flags, `--sector-size=${sectorBytes}`, backing]));
    if (attribute(sysfsFolder(loop.path), 'loop/dio') === '1') return loop;
    await detachLoops([loop]);
  }
  throw new MmpError('failed', `a loop device on ${backing} cannot use direct I/O`);
}

/** Makes a loop device see that what lies below it has changed its size. */
export async function refreshLoop({ path }: PinnedDevice): Promise<void> {
  await runSystemTool('losetup', ['--set-capacity', path]);
}

/** One that is still open goes at its last close. */
export async function detachLoops(loops: readonly PinnedDevice[], leftMs = Infinity): Promise<void> {
  const paths = loops.filter(isStillThere).map(({ path }) => path);
  if (paths.length > 0) await runSystemTool('losetup', ['--detach', ...paths], Math.min(DETACH_TIMEOUT_MS, leftMs));
}

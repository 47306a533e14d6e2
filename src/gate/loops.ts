// Loop devices, always with direct I/O: a page cache below the gate would go on writing after it has closed.
import { codeOf, inContext, MmpError } from '../base/errors.ts';
import { bootClock } from '../linux/boot-clock.ts';
import type { Helper, LoopShape } from '../linux/helper.ts';
import { isStillThere, pin, type PinnedDevice } from '../linux/pinned-device.ts';
import { runSystemTool } from '../linux/run-tool.ts';
import { attribute, sysfsFolder } from '../linux/sysfs.ts';

const ATTACH_TIMEOUT_MS = 30_000;
const DETACH_TIMEOUT_MS = 5000;

export async function attachLoop(helper: Helper, backing: string, shape: LoopShape): Promise<PinnedDevice> {
  const deadlineMs = bootClock.nowMs() + ATTACH_TIMEOUT_MS;
  const disk = await helper.open(backing, { writable: false }, deadlineMs);
  try {
    // The kernel quietly uses the cache if the loop's sectors are smaller than those below it.
    for (const sectorBytes of [512, 4096]) {
      const path = await disk.attachLoop(shape, sectorBytes, deadlineMs).catch((error: unknown) => {
        if (codeOf(error) !== 'EINVAL') throw inContext('cannot attach a loop device', error);
        return attachStepByStep(backing, shape, sectorBytes);
      });
      const loop = pin(path);
      if (attribute(sysfsFolder(path), 'loop/dio') === '1') return loop;
      await detachLoops([loop]);
    }
  } finally {
    void disk.close();
  }
  throw new MmpError('failed', `a loop device on ${backing} cannot use direct I/O`);
}

/** For a kernel before 5.8, which cannot set a loop device up in one call. */
function attachStepByStep(backing: string, shape: LoopShape, sectorBytes: number): Promise<string> {
  const flags = ['--find', '--show', '--direct-io=on', `--offset=${shape.offsetBytes}`, `--sector-size=${sectorBytes}`];
  if (shape.lengthBytes) flags.push(`--sizelimit=${shape.lengthBytes}`);
  if (shape.partitions) flags.push('--partscan');
  if (shape.readOnly) flags.push('--read-only');
  return runSystemTool('losetup', [...flags, backing], ATTACH_TIMEOUT_MS);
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

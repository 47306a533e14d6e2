// Whether disks may be labelled or cleared, for all that is on them apart from our own labels.
import { bootClock } from '../devices/boot-clock.ts';
import type { Helper } from '../devices/helper.ts';
import { inContext, MmpError } from '../errors.ts';
import type { ImportProgress } from '../holder/messages.ts';
import { runTool } from '../pacemaker/run.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { printable } from '../text.ts';

export interface AdmitOptions {
  readonly force: boolean;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: ImportProgress) => void;
}

export async function admitForeign(helper: Helper, paths: readonly string[], options: AdmitOptions): Promise<void> {
  for (const path of paths) {
    const held = await helper.isHeld(path, bootClock.nowMs() + IO_TIMEOUT_MS).catch((error) => {
      throw inContext(path, error);
    });
    if (held) throw new MmpError('failed', `${path} is mounted or held on this node.`);
    if (options.force) continue;
    const { stdout } = await runTool('blkid', ['--probe', '--output', 'export', '--', path], { accept: [2] });
    const type = /^(?:PT)?TYPE=(.*)$/m.exec(stdout)?.[1];
    if (type) throw new MmpError('failed', `${path} holds ${printable(type)}. Use --force to overwrite it.`);
  }
}

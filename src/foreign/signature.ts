// What blkid makes of a device or a partition.
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { failureOf, MmpError } from '../errors.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import { printable } from '../text.ts';
import type { Region } from './region.ts';

const EXIT = { nothing: 2, ambiguous: 8 } as const;
const TIMEOUT_MS = 4 * IO_TIMEOUT_MS;
const inTurn = pLimit(8);

export interface Signature {
  /** blkid's name for it, such as `xfs`, `LVM2_member` or `gpt`, or `ambiguous` for several. */
  readonly type: string;
  /** Of this very device, where a format also has one for the whole set. */
  readonly uuid?: string;
}

export function readSignature(region: Region): Promise<Signature | undefined> {
  // A process that waits for a hung disk cannot be killed, so it may have to be left behind.
  const giveUp = async (): Promise<never> => {
    await sleep(TIMEOUT_MS + 1000, undefined, { ref: false });
    throw new MmpError('failed', 'blkid gets no answer from it');
  };
  return inTurn(() => Promise.race([probe(region), giveUp()]));
}

async function probe({ device, offset, sizeBytes }: Region): Promise<Signature | undefined> {
  const { runTool } = await import('../pacemaker/run.ts');
  const args = ['--probe', '--output=export', `--offset=${offset}`, `--size=${sizeBytes}`, '--', device.path];
  const options = { accept: Object.values(EXIT), timeoutMs: TIMEOUT_MS };
  const { exitCode, stdout } = await runTool('blkid', args, options).catch((error) => {
    if (failureOf(error) !== 'not-installed') throw error;
    throw new MmpError('not-installed', 'blkid is not installed. It comes with util-linux.');
  });
  if (exitCode === EXIT.ambiguous) return { type: 'ambiguous' };
  const tag = (name: string): string | undefined => new RegExp(`^${name}=(.+)$`, 'm').exec(stdout)?.[1];
  const type = tag('TYPE') ?? tag('PTTYPE');
  return type ? { type: printable(type), uuid: tag('UUID_SUB') ?? tag('UUID') ?? tag('PTUUID') } : undefined;
}

// What blkid makes of a device or a partition.
import pLimit from 'p-limit';
import { printable } from '../base/text.ts';
import { SIGNATURE } from '../format/signature.ts';
import { runTool } from '../linux/run-tool.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import type { Region } from './region.ts';

const EXIT = { nothing: 2, ambiguous: 8 } as const;
const TIMEOUT_MS = 4 * IO_TIMEOUT_MS;
const inTurn = pLimit(8);

export interface Signature {
  /** blkid's name for it, such as `xfs`, `LVM2_member` or `gpt`, or `ambiguous` for several. */
  readonly type: string;
  /** Of this very device, where a format also has one for the whole set. */
  readonly uuid?: string;
  /** The one that all devices of a set have, and the file system's name. */
  readonly sharedUuid?: string;
  readonly label?: string;
  /** Whether it is a partition table, and nothing else. */
  readonly isTable: boolean;
}

/** The signature that our own members carry counts only with `withOwn`. */
export async function readSignature(
  { device, offset, sizeBytes }: Region,
  { withOwn = false } = {},
): Promise<Signature | undefined> {
  const args = ['--probe', '--output=export', `--offset=${offset}`, `--size=${sizeBytes}`, '--', device.path];
  const options = { accept: Object.values(EXIT), timeoutMs: TIMEOUT_MS, comesWith: 'util-linux' };
  const { exitCode, stdout } = await inTurn(() => runTool('blkid', args, options));
  if (exitCode === EXIT.ambiguous) return { type: 'ambiguous', isTable: false };
  const tag = (name: string): string | undefined => new RegExp(`^${name}=(.+)$`, 'm').exec(stdout)?.[1];
  const isOwn = tag('TYPE') === SIGNATURE.type && tag('LABEL') === SIGNATURE.label;
  const type = (isOwn && !withOwn ? undefined : tag('TYPE')) ?? tag('PTTYPE');
  const uuid = tag('UUID_SUB') ?? tag('UUID') ?? tag('PTUUID');
  if (!type) return undefined;
  return { type: printable(type), uuid, sharedUuid: tag('UUID'), label: tag('LABEL'), isTable: type === tag('PTTYPE') };
}

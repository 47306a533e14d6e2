// Where a member's data lies, at this moment.
import { stat } from 'node:fs/promises';
import { MmpError } from '../errors.ts';
import { attribute, kernelPath } from './block.ts';
import type { GateMember } from './guard-types.ts';

export interface Source {
  readonly isBlock: boolean;
  readonly path: string;
  readonly identity: string;
  readonly offsetBytes: number;
  readonly lengthBytes: number;
}

export async function locateSource(member: GateMember): Promise<Source> {
  const status = await stat(member.path, { bigint: true });
  const isBlock = status.isBlockDevice();
  const path = isBlock ? kernelPath(status.rdev) : status.isFile() ? member.path : undefined;
  if (path === undefined) throw new MmpError('failed', 'it is neither a disk that is present nor an image file');
  const identity = isBlock ? `block:${status.rdev}:0` : `file:${status.dev}:${status.ino}`;
  const sizeBytes = isBlock ? 512 * Number(attribute(path, 'size') ?? 0) : Number(status.size - (status.size % 512n));
  const { offsetBytes, lengthBytes } =
    member.layout === 'wrapped' ? member : { offsetBytes: 0, lengthBytes: sizeBytes };
  if (member.layout === 'wrapped' && (member.identity ?? identity) !== identity) {
    throw new MmpError('failed', 'that name now leads to another disk');
  }
  if (lengthBytes === 0 || offsetBytes + lengthBytes > sizeBytes) {
    throw new MmpError('failed', `it has only ${sizeBytes} bytes`);
  }
  return { isBlock, path, identity, offsetBytes, lengthBytes };
}

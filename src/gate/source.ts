// Where a member's data lies, at this moment.
import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { MmpError } from '../base/errors.ts';
import { bytesOf, kernelPath, sysfsFolder } from '../linux/sysfs.ts';
import { IO_TIMEOUT_MS } from '../protocol/timing.ts';
import type { MemberLease } from './machine/member.ts';

/** One member's data, which appears at /dev/mmp/POOL/`index`. */
export type MemberData =
  | {
      readonly layout: 'wrapped';
      readonly index: number;
      readonly path: string;
      /** As `HelperDevice.identity`, of the disk whose labels were checked. The path is not used if it leads elsewhere. */
      readonly identity?: string;
      readonly offsetBytes: number;
      readonly lengthBytes: number;
    }
  | { readonly layout: 'beside'; readonly index: number; readonly path: string; readonly isWholeDisk?: boolean };

export type GateMember = MemberData & {
  readonly lease: () => MemberLease;
  /** The layer above must not be able to change the keys of its disk. */
  readonly isReserved?: boolean;
  /** A cache device or an idle spare. If it is claimed past the gate, the others go on without it. */
  readonly isOptional?: boolean;
};

export interface Source {
  readonly isBlock: boolean;
  readonly path: string;
  readonly identity: string;
  readonly offsetBytes: number;
  readonly lengthBytes: number;
  readonly isReserved?: boolean;
}

export async function locateSource(member: MemberData & Pick<GateMember, 'isReserved'>): Promise<Source> {
  const status = await statInTime(member.path);
  const isBlock = status.isBlockDevice();
  const path = isBlock ? kernelPath(status.rdev) : status.isFile() ? member.path : undefined;
  if (path === undefined) throw new MmpError('failed', 'it is neither a disk that is present nor an image file');
  const identity = isBlock ? `block:${status.rdev}:0` : `file:${status.dev}:${status.ino}`;
  const sizeBytes = isBlock ? bytesOf(sysfsFolder(path), 'size') : Number(status.size - (status.size % 512n));
  const { offsetBytes, lengthBytes } =
    member.layout === 'wrapped' ? member : { offsetBytes: 0, lengthBytes: sizeBytes };
  if (member.layout === 'wrapped' && (member.identity ?? identity) !== identity) {
    throw new MmpError('failed', 'that name now leads to another disk');
  }
  if (lengthBytes === 0 || offsetBytes + lengthBytes > sizeBytes) {
    throw new MmpError('failed', `it has only ${sizeBytes} bytes`);
  }
  return { isBlock, path, identity, offsetBytes, lengthBytes, isReserved: member.isReserved };
}

/** An image may lie on a server that hangs, and an export would wait behind this. */
function statInTime(path: string): Promise<BigIntStats> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new MmpError('failed', 'it does not answer')), IO_TIMEOUT_MS);
    void stat(path, { bigint: true })
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

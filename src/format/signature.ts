// The first page of a member, which makes it look used to libblkid, and so to pvcreate, mkfs, lsblk and installers.
// libblkid does not know our labels. It does know Micron's mpool, which has a name field, and no driver in Linux.
import { crc32c } from './foreign/crc.ts';
import { PAGE_BYTES } from './geometry.ts';

/** What blkid reports as TYPE and LABEL. */
export const SIGNATURE = { type: 'mpool', label: 'ocf-mmp' } as const;

const MAGIC = 'mpoolDev';
const CHECKSUM_OFFSET = 62;

export const SIGNATURE_PAGE = Buffer.alloc(PAGE_BYTES);
SIGNATURE_PAGE.write(MAGIC + SIGNATURE.label, 'latin1');
SIGNATURE_PAGE.writeInt32LE(~crc32c(0xffffffff, SIGNATURE_PAGE.subarray(0, CHECKSUM_OFFSET)), CHECKSUM_OFFSET);

/** How many of a device's first bytes are the signature: whole, or as wipefs leaves it, with some of its bytes zeroed. */
export function signatureBytesIn(start: Buffer): number {
  const page = start.subarray(0, PAGE_BYTES);
  return page.some(Boolean) && page.every((byte, at) => byte === 0 || byte === SIGNATURE_PAGE[at]) ? PAGE_BYTES : 0;
}

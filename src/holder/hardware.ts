// Whether a device that has turned up is the disk that has gone. A copy has the same bytes, so those cannot tell.
import { hardwareKey, isUniquelyNamed } from '../probe/data-keys.ts';

export interface Hardware {
  readonly key: string | undefined;
  /** Whether a copy is sure to have another key. */
  readonly isUnique: boolean;
}

/** `block` is undefined for an image file. */
export async function readHardware(block: string | undefined, path: string): Promise<Hardware> {
  const isUnique = !block || isUniquelyNamed(block);
  const key = await hardwareKey(block, path).catch(() => undefined);
  return { key, isUnique: isUnique && key !== undefined };
}

/** Why `found` must not take the place of `known`. With `isVouchedFor`, something else says that it is no copy. */
export function whyNotSameDisk(
  known: Hardware | undefined,
  found: Hardware,
  isVouchedFor: boolean,
  reopenCommand: string,
): string | undefined {
  if (known && known.key !== found.key) {
    return 'it is another disk, perhaps a copy. To use it, export the pool and import it again';
  }
  if (known?.isUnique || isVouchedFor) return undefined;
  return `no WWID shows that it is that disk. If it is no copy, run ${reopenCommand}`;
}

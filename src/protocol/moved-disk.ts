// A member that turns up as another device. That may be the disk itself, the disk as it once was, or a copy.
import { refusal } from '../base/errors.ts';
import { findMember } from './config.ts';
import type { Ownership } from './ownership.ts';
import type { Disk, Guid } from './ports.ts';
import { renews } from './quorum.ts';
import { healthyGuids } from './reconfigure.ts';
import { blocksOf, newestLabel } from './slots.ts';
import { IO_TIMEOUT_MS } from './timing.ts';
import { who } from './words.ts';

/** The name that the storage gives a disk. A copy has the same bytes, so those cannot tell the two apart. */
export interface Hardware {
  readonly key: string | undefined;
  /** Whether a copy is sure to have another key. */
  readonly isUnique: boolean;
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

export function isSameDisk(known: Hardware | undefined, found: Hardware | undefined): boolean {
  return known !== undefined && known.isUnique && known.key === found?.key;
}

/** Whether a member should be in use, and is missing or failing. */
export function isLacking({ config, held }: Ownership, guid: Guid): boolean {
  return !held.get(guid)?.healthy && (findMember(config, guid)?.standing ?? 'offline') !== 'offline';
}

/** A claim under way on one path is not given up for another. */
export async function isOnItsWayBack({ disks, held, world }: Ownership, guid: Guid): Promise<boolean> {
  if (held.has(guid)) return false;
  const reading = disks.get(guid)?.readLabels(world.clock.nowMs() + IO_TIMEOUT_MS);
  return newestLabel((await reading?.catch(() => undefined)) ?? [])?.deviceGuid === guid;
}

/**
 * Makes `found` the member's disk, to be checked and claimed after the next beat. Returns whether it did, and throws if
 * `found` is a copy. With `isSame`, the storage says that it is none, and rejoin.ts judges its age.
 */
export async function moveMember(ownership: Ownership, guid: Guid, found: Disk, isSame: boolean): Promise<boolean> {
  const old = ownership.disks.get(guid);
  if (old) await refuseCopy(old, found, isSame, ownership.world.clock.nowMs() + IO_TIMEOUT_MS);
  // In a suspension the held devices are the only proof that nobody else has owned the pool.
  if (!ownership.leased || !isLacking(ownership, guid) || ownership.disks.get(guid) !== old) return false;
  const device = ownership.held.get(guid);
  // The same goes for one that is about to begin. The holder follows the disk then, if it is the same.
  if (device && !renews(ownership.quorum, healthyGuids(ownership))) return false;
  if (device) ownership.drop(device, `it has moved to ${found.path}`);
  // It may move again before it has been claimed.
  found.lastWritten = old?.lastWritten;
  ownership.disks.set(guid, found);
  return true;
}

/** Throws if `found` lacks what this node has written to `known` since, and so is no other path to it. */
async function refuseCopy(
  { lastWritten, path }: Disk,
  found: Disk,
  isSame: boolean,
  deadlineMs: number,
): Promise<void> {
  if (!lastWritten) return;
  const { openId, serial, epoch } = lastWritten;
  const original = found.path === path ? 'the disk that was there' : path;
  const blocks = blocksOf(await found.readSlots(deadlineMs, lastWritten.place));
  const own = blocks.filter((block) => block.openId === openId);
  const later = blocks.filter((block) => block.openId !== openId && block.epoch >= epoch);
  const stranger = later.find(({ kind }) => kind !== 'claim');
  if (stranger) {
    const finding = `${found.path} has the label of ${original}, but ${who(stranger)} has written to it`;
    throw refusal(`${finding}. It may be a copy, and is not used.`);
  }
  // A claim that failed may have overwritten just that block. On the disk itself, so may damage or a late write.
  if (isSame || own.some((block) => block.serial >= serial || later.length > 0)) return;
  throw refusal(`${found.path} is an older copy of ${original}, and is not used.`);
}

// Our keys: "MM", the pool's tag, and the first half of an open id. The MMP blocks give the node that has that id.
import type { Guid, PoolConfig } from '../config.ts';
import type { MmpBlock } from '../ports.ts';
import type { Key, LunState } from './ports.ts';

const MAGIC = '4d4d';
/** "MS". A reservation that is made with such a key belongs to all registered paths, and so outlasts its maker. */
const SHARED_MAGIC = '4d53';
/** The holder of such a reservation. */
export const EVERY_KEY: Key = '0'.repeat(16);

/** The tag outlasts a change of the pool's GUID, because keys do. */
export function newReservation(guid: Guid): NonNullable<PoolConfig['reservation']> {
  return { tag: guid.slice(0, 4) };
}

/** Without reservations, it is the tag of a key that an owner has left who crashed while it turned them on. */
export function tagOf({ reservation, guid }: Partial<Pick<PoolConfig, 'reservation' | 'guid'>>): string | undefined {
  return reservation?.tag ?? (guid && newReservation(guid).tag);
}

export function keyOf(tag: string, openId: Guid, { sharing }: Pick<PoolConfig, 'sharing'> = {}): Key {
  return `${sharing ? SHARED_MAGIC : MAGIC}${tag}${openId.slice(0, 8)}`;
}

export function isSharedKey(key: Key): boolean {
  return key.startsWith(SHARED_MAGIC);
}

export function isKeyOfPool(key: Key | undefined, tag: string): boolean {
  return key !== undefined && makerOf(key) === 'ocf-mmp' && key.slice(4, 8) === tag;
}

/** The keys that hold the reservation. */
export function holdersOf({ keys, holder }: LunState): readonly Key[] {
  return holder === EVERY_KEY ? keys : holder === undefined ? [] : [holder];
}

/** Whatever the pool. */
export function isKeyOf(key: Key, openId: Guid): boolean {
  return makerOf(key) === 'ocf-mmp' && key.slice(8) === openId.slice(0, 8);
}

/** A block by the node that made the key. */
export function blockWithKey(blocks: Iterable<MmpBlock>, key: Key): MmpBlock | undefined {
  return [...blocks].find(({ openId }) => isKeyOf(key, openId));
}

export function keysOfPool({ keys }: LunState, tag: string): Key[] {
  return [...new Set(keys)].filter((key) => isKeyOfPool(key, tag));
}

/** The order in which to preempt. Linux's NVMe target lets a node preempt nobody once it holds the reservation. */
export function holderLast(keys: readonly Key[], { holder }: LunState): Key[] {
  return keys.toSorted((one, other) => Number(one === holder) - Number(other === holder));
}

export type KeyMaker = 'ocf-mmp' | 'fence_scsi' | 'fence_mpath' | 'unknown';

/** A guess. fence_scsi joins a hash of the cluster's name to the node's number, and fence_mpath is given small keys. */
export function makerOf(key: Key): KeyMaker {
  if (key.startsWith(MAGIC) || isSharedKey(key)) return 'ocf-mmp';
  if (/^0{12}/.test(key)) return 'fence_mpath';
  return /^0{8}/.test(key) ? 'fence_scsi' : 'unknown';
}

/** Says whose keys a LUN has beside the pool's own, and how to choose. Undefined if it has none. */
export function foreignKeysOn({ keys }: LunState, tag: string | undefined): string | undefined {
  const key = keys.find((each) => tag === undefined || !isKeyOfPool(each, tag));
  if (key === undefined) return undefined;
  const maker = makerOf(key);
  if (maker === 'ocf-mmp') {
    return `it has the key 0x${key} of another pool. Export that pool, or run mmpctl reservations --clear with its name and -d`;
  }
  const [whose, who] = maker === 'unknown' ? ['of other software', 'that'] : [`that seems to be ${maker}'s`, maker];
  const choice = `Keep ${who} and set reservation=off, or take the disk away from it and have it remove its keys`;
  return `it has the key 0x${key} ${whose}. ${choice}`;
}

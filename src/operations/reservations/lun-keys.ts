// The keys on one LUN, and whose they are. It only reads.
import { messageOf } from '../../base/errors.ts';
import { bootClock } from '../../linux/boot-clock.ts';
import type { MmpBlock } from '../../protocol/ports.ts';
import { EVERY_KEY, holdersOf, isKeyOf, isKeyOfPool, type KeyMaker, makerOf } from '../../protocol/reservation/keys.ts';
import type { Key, Lun, LunState } from '../../protocol/reservation/ports.ts';
import { isUnsupported, Registration } from '../../protocol/reservation/registration.ts';

export interface KeyReport {
  readonly key: string;
  /** Of all nodes together. On NVMe, a node counts as one. */
  readonly paths: number;
  readonly holds: boolean;
  readonly maker: KeyMaker;
  /** For a key of ours whose owner is in the MMP blocks. */
  readonly node?: string;
  readonly cluster?: string;
}

export interface LunKeys {
  readonly supported: boolean;
  /** Why the keys could not be read. */
  readonly error?: string;
  readonly holder?: string;
  /** Set if every key holds the reservation, as in a shared pool. `holder` is then all zeros. */
  readonly allRegistrants?: true;
  /** Whether the owners of the pool hold the reservation, and nobody else has a key. */
  readonly enforced: boolean;
  readonly keys: readonly KeyReport[];
}

/** What tells a pool's keys from others. */
export interface KeyOwners {
  readonly tag?: string;
  readonly blocks: readonly Pick<MmpBlock, 'openId' | 'node' | 'cluster'>[];
}

export const NO_KEYS: LunKeys = { supported: false, enforced: false, keys: [] };

/** It has neither field for storage without reservations. */
export async function readKeysOf(lun: Lun): Promise<{ state?: LunState; error?: string }> {
  try {
    return { state: await new Registration(bootClock, lun, '').read() };
  } catch (error) {
    return isUnsupported(error) ? {} : { error: messageOf(error) };
  }
}

export function belongsTo(key: Key, { tag, blocks }: KeyOwners): boolean {
  return (tag !== undefined && isKeyOfPool(key, tag)) || blocks.some(({ openId }) => isKeyOf(key, openId));
}

/** With `anyPool`, the LUN counts as enforced whichever pool holds it. */
export async function describeKeys(lun: Lun, owners: KeyOwners, anyPool = false): Promise<LunKeys> {
  const { state, error } = await readKeysOf(lun);
  if (!state) return { ...NO_KEYS, error };
  const { holder } = state;
  const holders = holdersOf(state);
  const keys = [...new Set(state.keys)].map((key): KeyReport => {
    const { node, cluster } = owners.blocks.find(({ openId }) => isKeyOf(key, openId)) ?? {};
    const paths = state.keys.filter((each) => each === key).length;
    return { key: `0x${key}`, paths, holds: holders.includes(key), maker: makerOf(key), node, cluster };
  });
  const isOurs = (key: Key): boolean => (anyPool ? makerOf(key) === 'ocf-mmp' : belongsTo(key, owners));
  const enforced = holders.length > 0 && state.keys.every((key) => holders.includes(key) && isOurs(key));
  const allRegistrants = holder === EVERY_KEY || undefined;
  return { supported: true, holder: holder && `0x${holder}`, allRegistrants, enforced, keys };
}

/** Why the storage does not enforce the pool, for keys that are not `enforced`. */
export function whyUnenforced({ supported, error, holder, allRegistrants, keys }: LunKeys): string {
  if (error !== undefined) return `its keys cannot be read: ${error}`;
  if (!supported) return 'it has no persistent reservations';
  if (holder === undefined) return 'nobody has reserved it';
  if (allRegistrants) return "it has a key that is not the pool's, and every key may write";
  return keys.length > 1 ? 'it has several keys, and each of them may write' : 'somebody else has reserved it';
}

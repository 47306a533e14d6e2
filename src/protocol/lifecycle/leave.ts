// Members that go. The configuration changes first, and a disk beats on until no importer can want it any more.
import { relabelAt } from '../claim-new-disks.ts';
import { findMember, type PoolConfig, withMember } from '../config.ts';
import { confirmLeased, nextBeat } from '../heartbeat.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Ownership } from '../ownership.ts';
import { type Guid, LABELS_PER_DEVICE } from '../ports.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import { letGo } from '../release.ts';
import { assertDispensable, isListed, isSpare, withDetached, withRemoved } from './edits.ts';
import { inTurn } from './turns.ts';

const RELEASE_BEATS = 3;

/** The devices that could not be cleared, and so still look like members. */
export type Uncleared = Guid[];

export function detach(ownership: Ownership, guid: Guid): Promise<Uncleared> {
  return inTurn(ownership, () =>
    part(ownership, [guid], (config) => withDetached(config, guid, healthyGuids(ownership))),
  );
}

/** `guids` are idle spares, or all the members of top-level groups. */
export function remove(ownership: Ownership, guids: readonly Guid[]): Promise<Uncleared> {
  return inTurn(ownership, () => {
    const members = guids.filter((guid) => isListed(ownership.config, guid));
    return part(ownership, members, (config) => withRemoved(config, new Set(guids)));
  });
}

export async function offline(ownership: Ownership, guids: readonly Guid[]): Promise<void> {
  await inTurn(ownership, () =>
    part(ownership, guids, (config) => withOffline(config, guids, healthyGuids(ownership))),
  );
}

export function withOffline(config: PoolConfig, guids: readonly Guid[], healthy: ReadonlySet<Guid>): PoolConfig {
  return guids.reduce((next, guid) => {
    assertDispensable(next, guid, healthy);
    return withMember(next, guid, { standing: 'offline' });
  }, config);
}

/** Makes a change by which `guids` leave, and then gives their disks up. */
export async function part(
  ownership: Ownership,
  guids: readonly Guid[],
  edit: (config: PoolConfig) => PoolConfig,
): Promise<Uncleared> {
  await reconfigure(ownership, edit);
  return dismissAll(ownership, guids);
}

/**
 * A change that was interrupted, here or on an earlier owner, is finished by member repair. For as long as this node
 * owns the pool, this gives up the disks that such a change leaves held.
 */
export function startDismissals(ownership: Ownership): void {
  const strays = (): Guid[] =>
    ownership.committed && !ownership.config.former
      ? [...ownership.held.keys()].filter((guid) => isUnwanted(ownership.config, guid))
      : [];
  let working = false;
  ownership.listen((event) => {
    if (event.kind !== 'beat' || working || strays().length === 0) return;
    working = true;
    // A disk that is joining looks the same, but only until its operation's turn is over.
    void Promise.allSettled([inTurn(ownership, () => dismissAll(ownership, strays()))]).then(() => (working = false));
  });
}

/** Stops using a disk, and marks it clean if it is held. Returns whether it is marked. */
export async function giveUp(ownership: Ownership, guid: Guid): Promise<boolean> {
  const device = ownership.held.get(guid);
  // A disk that hangs would hold the command up, and its marks would only save somebody a wait.
  const marked = device?.healthy === true && (await letGo(ownership, device));
  forget(ownership, guid);
  if (marked) await ownership.enforcement.settle();
  return marked;
}

/** Stops using a disk, and writes nothing. */
export function forget(ownership: Ownership, guid: Guid): void {
  ownership.unhold(guid);
  for (const known of [ownership.disks, ownership.unheld]) known.delete(guid);
  ownership.emit({ kind: 'members' });
}

/** Makes a disk that is no member blank, or an idle spare, and gives it up. Returns whether all that worked. */
export async function retire(ownership: Ownership, guid: Guid, as: 'blank' | 'spare'): Promise<boolean> {
  const device = ownership.held.get(guid);
  const [cleared] = await Promise.allSettled(device?.healthy ? [unlabel(ownership, device, as)] : []);
  return (await giveUp(ownership, guid)) && cleared?.status === 'fulfilled';
}

async function dismissAll(ownership: Ownership, guids: readonly Guid[]): Promise<Uncleared> {
  const { config } = ownership;
  const results = guids.map(async (guid) => {
    await awaitRelease(ownership, guid);
    if (findMember(config, guid)) return giveUp(ownership, guid).then(() => []);
    return (await retire(ownership, guid, isSpare(config, guid) ? 'spare' : 'blank')) ? [] : [guid];
  });
  return (await Promise.all(results)).flat();
}

/** The owners of a shared pool remove their keys one by one, and until the last has, the disk may refuse this node. */
async function awaitRelease(ownership: Ownership, guid: Guid): Promise<void> {
  const { peers, config, held } = ownership;
  if (!peers || !config.reservation) return;
  for (let beats = 0; beats < RELEASE_BEATS && held.get(guid)?.healthy === false && ownership.leased; beats++) {
    await Promise.allSettled([nextBeat(ownership, () => undefined)]);
  }
}

function unlabel(ownership: Ownership, device: HeldDevice, as: 'blank' | 'spare'): Promise<void> {
  const { disk, guid } = device;
  if (as === 'spare') return relabelAt(ownership, device, disk.spanBytes, { deviceGuid: guid });
  return device.labelTurns.take(async () => {
    await confirmLeased(ownership, device);
    // The front copies go last: they say where the others are.
    for (let copy = LABELS_PER_DEVICE - 1; copy >= 0; copy--) {
      await disk.eraseLabel(copy, false, ownership.labelDeadlineMs(device));
    }
  });
}

function isUnwanted(config: PoolConfig, guid: Guid): boolean {
  return (findMember(config, guid)?.standing ?? 'offline') === 'offline';
}

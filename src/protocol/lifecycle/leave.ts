// Members that go. The configuration changes first, and a disk beats on until no importer can want it any more.
import { findMember, type PoolConfig, withMember } from '../config.ts';
import { relabelAt } from '../enlist.ts';
import { confirmOurs } from '../heartbeat.ts';
import type { HeldDevice } from '../held-device.ts';
import { type Guid, LABELS_PER_DEVICE } from '../ports.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import { letGo } from '../release.ts';
import type { Tenure } from '../tenure.ts';
import { assertDispensable, isListed, isSpare, withDetached, withRemoved } from './edits.ts';
import { inTurn } from './turns.ts';

/** The devices that could not be cleared, and so still look like members. */
export type Uncleared = Guid[];

export function detach(tenure: Tenure, guid: Guid): Promise<Uncleared> {
  return inTurn(tenure, () => part(tenure, [guid], (config) => withDetached(config, guid, healthyGuids(tenure))));
}

/** `guids` are idle spares, or all the members of top-level groups. */
export function remove(tenure: Tenure, guids: readonly Guid[]): Promise<Uncleared> {
  return inTurn(tenure, () => {
    const members = guids.filter((guid) => isListed(tenure.config, guid));
    return part(tenure, members, (config) => withRemoved(config, new Set(guids)));
  });
}

export async function offline(tenure: Tenure, guids: readonly Guid[]): Promise<void> {
  await inTurn(tenure, () => part(tenure, guids, (config) => withOffline(config, guids, healthyGuids(tenure))));
}

export function withOffline(config: PoolConfig, guids: readonly Guid[], healthy: ReadonlySet<Guid>): PoolConfig {
  return guids.reduce((next, guid) => {
    assertDispensable(next, guid, healthy);
    return withMember(next, guid, { standing: 'offline' });
  }, config);
}

/** Makes a change by which `guids` leave, and then gives their disks up. */
export async function part(
  tenure: Tenure,
  guids: readonly Guid[],
  edit: (config: PoolConfig) => PoolConfig,
): Promise<Uncleared> {
  await reconfigure(tenure, edit);
  return dismissAll(tenure, guids);
}

/**
 * A change that was interrupted, here or on an earlier owner, is finished by the upkeep. This gives up the disks that
 * it leaves held, for as long as the tenure lasts.
 */
export function startDismissals(tenure: Tenure): void {
  const strays = (): Guid[] =>
    tenure.committed && !tenure.config.former
      ? [...tenure.held.keys()].filter((guid) => isUnwanted(tenure.config, guid))
      : [];
  let working = false;
  tenure.listen((event) => {
    if (event.kind !== 'beat' || working || strays().length === 0) return;
    working = true;
    // A disk that is joining looks the same, but only until its operation's turn is over.
    void Promise.allSettled([inTurn(tenure, () => dismissAll(tenure, strays()))]).then(() => (working = false));
  });
}

/** Stops using a disk, and marks it clean if it is held. Returns whether it is marked. */
export async function giveUp(tenure: Tenure, guid: Guid): Promise<boolean> {
  const device = tenure.held.get(guid);
  // A disk that hangs would hold the command up, and its marks would only save somebody a wait.
  const marked = device?.healthy === true && (await letGo(tenure, device));
  forget(tenure, guid);
  return marked;
}

/** Stops using a disk, and writes nothing. */
export function forget(tenure: Tenure, guid: Guid): void {
  for (const known of [tenure.held, tenure.disks, tenure.unheld]) known.delete(guid);
  tenure.emit({ kind: 'members' });
}

/** Makes a disk that is no member blank, or an idle spare, and gives it up. Returns whether all that worked. */
export async function retire(tenure: Tenure, guid: Guid, as: 'blank' | 'spare'): Promise<boolean> {
  const device = tenure.held.get(guid);
  const [cleared] = await Promise.allSettled(device?.healthy ? [unlabel(tenure, device, as)] : []);
  return (await giveUp(tenure, guid)) && cleared?.status === 'fulfilled';
}

async function dismissAll(tenure: Tenure, guids: readonly Guid[]): Promise<Uncleared> {
  const { config } = tenure;
  const results = guids.map(async (guid) => {
    if (findMember(config, guid)) return giveUp(tenure, guid).then(() => []);
    return (await retire(tenure, guid, isSpare(config, guid) ? 'spare' : 'blank')) ? [] : [guid];
  });
  return (await Promise.all(results)).flat();
}

function unlabel(tenure: Tenure, device: HeldDevice, as: 'blank' | 'spare'): Promise<void> {
  const { disk, guid } = device;
  if (as === 'spare') return relabelAt(tenure, device, disk.spanBytes, { deviceGuid: guid });
  return device.labelTurns.take(async () => {
    await confirmOurs(tenure, device);
    // The front copies go last: they say where the others are.
    for (let copy = LABELS_PER_DEVICE - 1; copy >= 0; copy--) {
      await disk.eraseLabel(copy, false, tenure.labelDeadlineMs(device));
    }
  });
}

function isUnwanted(config: PoolConfig, guid: Guid): boolean {
  return (findMember(config, guid)?.standing ?? 'offline') === 'offline';
}

// Disks that join: activity check, claim, the cluster's consent, labels, and only then the configuration.
// Until that last step the pool is as it was, and a disk that has its label is still no member.
import { MmpError, refusal } from '../../base/errors.ts';
import type { Patience } from '../activity-check.ts';
import { type Admission, holdDisks, initialise, relabelAt } from '../claim-new-disks.ts';
import { type Group, type Member, membersOf, type PoolConfig, type Spare } from '../config.ts';
import { onAll } from '../on-all.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Ownership } from '../ownership.ts';
import type { Disk, Guid } from '../ports.ts';
import { healthyGuids } from '../reconfigure.ts';
import { InUseError } from '../words.ts';
import { isListed, isSpare, withAdded, withAttached, withStandIn, withSwapped } from './edits.ts';
import { giveUp, part, retire, type Uncleared } from './leave.ts';
import { inTurn } from './turns.ts';

export interface Newcomer {
  /** Its number is given when it joins. */
  readonly member: Member;
  readonly disk: Disk;
}

export interface JoinTerms extends Patience {
  readonly admit: Admission;
  /** Throws to refuse the configuration that would result, before any disk is read. */
  readonly vet?: (config: PoolConfig) => void;
  /** Rejects to refuse disks that are claimed, and have no label yet. */
  readonly confirm?: (disks: readonly { readonly path: string; readonly guid: Guid }[]) => Promise<void>;
}

export interface Addition {
  readonly groups: readonly Group[];
  readonly spares: readonly Spare[];
  /** Every member of the groups, and those of the spares that are not idle spares yet. */
  readonly disks: ReadonlyMap<Guid, Disk>;
}

export async function add(ownership: Ownership, { groups, spares, disks }: Addition, terms: JoinTerms): Promise<void> {
  const edit = (config: PoolConfig): PoolConfig => withAdded(config, groups, spares);
  const named = [...membersOf(groups), ...spares];
  const idle = new Set(spares.map(({ guid }) => guid));
  await inTurn(ownership, () => join(ownership, { disks, named, idle, edit }, terms));
}

export async function attach(
  ownership: Ownership,
  existing: Guid,
  newcomer: Newcomer,
  terms: JoinTerms,
): Promise<void> {
  await inTurn(ownership, () =>
    joinOne(ownership, newcomer, (it) => withAttached(it, existing, newcomer.member), terms),
  );
}

/** One change takes `old` out and puts the newcomer in. */
export function replace(ownership: Ownership, old: Guid, newcomer: Newcomer, terms: JoinTerms): Promise<Uncleared> {
  const edit = (config: PoolConfig): PoolConfig => withSwapped(config, old, newcomer.member, healthyGuids(ownership));
  return inTurn(ownership, () => joinOne(ownership, newcomer, edit, terms, [old]));
}

/** The first half of a replacement, after which both are members. Detaching `old` is the second. */
export async function standIn(ownership: Ownership, old: Guid, newcomer: Newcomer, terms: JoinTerms): Promise<void> {
  await inTurn(ownership, () => joinOne(ownership, newcomer, (it) => withStandIn(it, old, newcomer.member), terms));
}

export function joinOne(
  ownership: Ownership,
  { member, disk }: Newcomer,
  edit: Joining['edit'],
  terms: JoinTerms,
  leaving: readonly Guid[] = [],
): Promise<Uncleared> {
  return join(ownership, { disks: new Map([[member.guid, disk]]), named: [member], edit, leaving }, terms);
}

interface Joining {
  readonly disks: ReadonlyMap<Guid, Disk>;
  /** All that the cluster has to see. */
  readonly named: readonly { readonly path: string; readonly guid: Guid }[];
  /** Those that become idle spares. */
  readonly idle?: ReadonlySet<Guid>;
  readonly leaving?: readonly Guid[];
  readonly edit: (config: PoolConfig) => PoolConfig;
}

async function join(ownership: Ownership, joining: Joining, terms: JoinTerms): Promise<Uncleared> {
  const { disks, named, idle, leaving = [], edit } = joining;
  const planned = edit(ownership.config);
  terms.vet?.(planned);
  const devices = await claimAll(ownership, disks, terms);
  const labelled = new Set<Guid>();

  async function label(device: HeldDevice): Promise<void> {
    const { guid, disk } = device;
    const { config } = ownership;
    labelled.add(guid);
    // A spare is never without a label, or a crash would take it from every pool that lists it.
    if (isSpare(config, guid)) return relabelAt(ownership, device, disk.fullSpanBytes, { deviceGuid: guid, config });
    await initialise(ownership, device, idle?.has(guid) ? undefined : config);
  }

  try {
    await terms.confirm?.(named.map(({ path, guid }) => ({ path, guid })));
    if (terms.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    await onAll(devices, label);
    return await part(ownership, leaving, edit);
  } finally {
    // New spares, and after a failure all that did not become members.
    const { config } = ownership;
    const outside = devices.filter(({ guid }) => !isListed(config, guid));
    await Promise.all(
      outside.map(({ guid }) => {
        const stays = !labelled.has(guid) || (idle?.has(guid) && isSpare(config, guid));
        return stays ? giveUp(ownership, guid) : retire(ownership, guid, isSpare(config, guid) ? 'spare' : 'blank');
      }),
    );
  }
}

async function claimAll(ownership: Ownership, disks: ReadonlyMap<Guid, Disk>, terms: JoinTerms): Promise<HeldDevice[]> {
  if (disks.size === 0) return [];
  try {
    return await holdDisks(ownership, disks, terms.admit, terms);
  } catch (error) {
    if (!(error instanceof InUseError) || error.owner.openId !== ownership.blockFactory.openId) throw error;
    const path = ownership.disks.get(error.owner.deviceGuid)?.path ?? 'one of its members';
    throw refusal(`the new disk is a member already, as ${path}.`);
  }
}

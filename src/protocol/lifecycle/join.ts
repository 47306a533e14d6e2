// Disks that join: activity check, claim, the cluster's consent, labels, and only then the configuration.
// Until that last step the pool is as it was, and a disk that has its label is still no member.
import { MmpError } from '../../errors.ts';
import type { Patience } from '../activity-check.ts';
import { type Group, type Member, membersOf, type PoolConfig, type Spare } from '../config.ts';
import { onAll } from '../create-pool.ts';
import { type Admission, holdDisks, initialise, relabelAt } from '../enlist.ts';
import type { HeldDevice } from '../held-device.ts';
import type { Disk, Guid } from '../ports.ts';
import { healthyGuids } from '../reconfigure.ts';
import type { Tenure } from '../tenure.ts';
import { InUseError } from '../words.ts';
import { isListed, isSpare, refusal, withAdded, withAttached, withStandIn, withSwapped } from './edits.ts';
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

export async function add(tenure: Tenure, { groups, spares, disks }: Addition, terms: JoinTerms): Promise<void> {
  const edit = (config: PoolConfig): PoolConfig => withAdded(config, groups, spares);
  const named = [...membersOf(groups), ...spares];
  const idle = new Set(spares.map(({ guid }) => guid));
  await inTurn(tenure, () => join(tenure, { disks, named, idle, edit }, terms));
}

export async function attach(tenure: Tenure, existing: Guid, newcomer: Newcomer, terms: JoinTerms): Promise<void> {
  await inTurn(tenure, () => joinOne(tenure, newcomer, (it) => withAttached(it, existing, newcomer.member), terms));
}

/** One change takes `old` out and puts the newcomer in. */
export function replace(tenure: Tenure, old: Guid, newcomer: Newcomer, terms: JoinTerms): Promise<Uncleared> {
  const edit = (config: PoolConfig): PoolConfig => withSwapped(config, old, newcomer.member, healthyGuids(tenure));
  return inTurn(tenure, () => joinOne(tenure, newcomer, edit, terms, [old]));
}

/** The first half of a replacement, after which both are members. Detaching `old` is the second. */
export async function standIn(tenure: Tenure, old: Guid, newcomer: Newcomer, terms: JoinTerms): Promise<void> {
  await inTurn(tenure, () => joinOne(tenure, newcomer, (it) => withStandIn(it, old, newcomer.member), terms));
}

export function joinOne(
  tenure: Tenure,
  { member, disk }: Newcomer,
  edit: Joining['edit'],
  terms: JoinTerms,
  leaving: readonly Guid[] = [],
): Promise<Uncleared> {
  return join(tenure, { disks: new Map([[member.guid, disk]]), named: [member], edit, leaving }, terms);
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

async function join(tenure: Tenure, joining: Joining, terms: JoinTerms): Promise<Uncleared> {
  const { disks, named, idle, leaving = [], edit } = joining;
  const planned = edit(tenure.config);
  terms.vet?.(planned);
  const devices = await claimAll(tenure, disks, terms);
  const labelled = new Set<Guid>();

  async function label(device: HeldDevice): Promise<void> {
    const { guid, disk } = device;
    const { config } = tenure;
    labelled.add(guid);
    // A spare is never without a label, or a crash would take it from every pool that lists it.
    if (isSpare(config, guid)) return relabelAt(tenure, device, disk.fullSpanBytes, { deviceGuid: guid, config });
    await initialise(tenure, device, idle?.has(guid) ? undefined : config);
  }

  try {
    await terms.confirm?.(named.map(({ path, guid }) => ({ path, guid })));
    if (terms.signal?.aborted) throw new MmpError('cancelled', 'cancelled');
    await onAll(devices, label);
    return await part(tenure, leaving, edit);
  } finally {
    // New spares, and after a failure all that did not become members.
    const { config } = tenure;
    const outside = devices.filter(({ guid }) => !isListed(config, guid));
    await Promise.all(
      outside.map(({ guid }) => {
        const stays = !labelled.has(guid) || (idle?.has(guid) && isSpare(config, guid));
        return stays ? giveUp(tenure, guid) : retire(tenure, guid, isSpare(config, guid) ? 'spare' : 'blank');
      }),
    );
  }
}

async function claimAll(tenure: Tenure, disks: ReadonlyMap<Guid, Disk>, terms: JoinTerms): Promise<HeldDevice[]> {
  if (disks.size === 0) return [];
  try {
    return await holdDisks(tenure, disks, terms.admit, terms);
  } catch (error) {
    if (!(error instanceof InUseError) || error.owner.openId !== tenure.signer.openId) throw error;
    const path = tenure.disks.get(error.owner.deviceGuid)?.path ?? 'one of its members';
    throw refusal(`the new disk is a member already, as ${path}.`);
  }
}

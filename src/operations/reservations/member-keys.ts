// Removes a dead owner's keys from under one member, whose labels are about to go.
import { messageOf, refusal } from '../../base/errors.ts';
import type { Helper } from '../../linux/helper.ts';
import { locateData } from '../../probe/data-id.ts';
import { findMember, type Member } from '../../protocol/config.ts';
import type { FreeDisk } from '../../protocol/lifecycle/clear-label.ts';
import type { World } from '../../protocol/ports.ts';
import { admits, quorumOf } from '../../protocol/quorum.ts';
import { clearDeadKeys } from '../../protocol/reservation/clear.ts';
import type { Placement } from '../../protocol/reservation/ports.ts';
import { blocksOf } from '../../protocol/slots.ts';
import { type RemovedKey, removedKey } from './clear.ts';
import type { StorageMaker } from './found-pool.ts';
import { belongsTo, readKeysOf } from './lun-keys.ts';

export interface MemberKeys {
  readonly cleared: readonly RemovedKey[];
  readonly notes: readonly string[];
}

const NOTHING: MemberKeys = { cleared: [], notes: [] };

/** Only this disk has been watched. So it refuses if the keys may be those of a node that is alive on other members. */
export async function clearMemberKeys(
  world: World,
  helper: Helper,
  free: FreeDisk,
  makeStorage: StorageMaker,
): Promise<MemberKeys> {
  const { label, slots } = free.observation;
  const config = label?.config;
  const member = (config && findMember(config, label.deviceGuid)) ?? loneMember(free);
  if (member.layout.kind === 'witness') return NOTHING;
  const unchecked = (cause: string): MemberKeys => {
    const note = `Its data may still have a key of ${config?.name}: ${cause}. See mmpctl reservations on that disk.`;
    return config?.reservation ? { cleared: [], notes: [note] } : NOTHING;
  };

  const placement = await placeAlone(helper, member, free, makeStorage).catch(messageOf);
  if (typeof placement !== 'object') return unchecked(placement ?? 'it is not found');
  const { lun, objection } = placement;
  if (!lun) return NOTHING;
  const { state, error } = await readKeysOf(lun);
  if (error !== undefined) return unchecked(error);
  const owners = { tag: config?.reservation?.tag, blocks: blocksOf(slots) };
  const key = state?.keys.find((each) => belongsTo(each, owners));
  if (key === undefined) return NOTHING;

  // Labels that were replaced while they were away still name the data. Only a quorum knows better.
  const mayBeHandedOn = member.layout.kind === 'beside' && config && !admits(quorumOf(config), new Set([member.guid]));
  if (objection !== undefined || mayBeHandedOn) {
    throw refusal(
      `${lun.name} has the key 0x${key} of its pool, which may be in use through other members. ` +
        `Export the pool, or run mmpctl reservations ${config?.name ?? 'POOL'} --clear, with -d for its disks. Then try again.`,
    );
  }
  const cleared = await clearDeadKeys(world, free.watch, free.quiet, [lun], config ?? {});
  return { cleared: cleared.map(removedKey), notes: [] };
}

/** A spare, or a disk with blocks and no label, is its own data. */
function loneMember({ disk: { path } }: FreeDisk): Member {
  return { guid: path, path, standing: 'active', layout: { kind: 'wrapped', index: 0, dataBytes: 0 } };
}

/** As the only member of a pool, so that any other partition of its LUN is an objection. */
async function placeAlone(
  helper: Helper,
  member: Member,
  { disk }: FreeDisk,
  makeStorage: StorageMaker,
): Promise<Placement | undefined> {
  const { guid, layout } = member;
  const dataPaths = await locateData(helper, layout.kind === 'beside' ? [layout] : [], [disk.path]);
  const groups = [{ class: 'data', kind: 'disk', needed: 1, members: [member] }] as const;
  return makeStorage(helper, dataPaths)
    .survey({ groups }, new Map([[guid, disk]]))
    .get(guid);
}

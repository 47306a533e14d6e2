// A layer that activates spares by itself, as ZFS does, needs them behind the gate beforehand. So a pool may hold an
// idle spare: it is then also the lone member of a cache group, which is claimed and does not vote. No other pool can
// have it meanwhile. It keeps its number when it changes its role, because the layer above has that device open.
import { refusal } from '../../base/errors.ts';
import { findMember, type Group, type Member, type PoolConfig, type Spare, withMember } from '../config.ts';
import type { Ownership } from '../ownership.ts';
import type { Guid } from '../ports.ts';
import { healthyGuids, reconfigure } from '../reconfigure.ts';
import { isHeldSpare, isSpare, placeOf, withAdded, withDetached, withStandIn } from './edits.ts';
import { joinOne } from './join.ts';
import { admitSpare, type SpareTerms } from './spares.ts';
import { inTurn } from './turns.ts';

export function heldSpareGroup(member: Member): Group {
  return { class: 'cache', kind: 'disk', needed: 0, members: [member] };
}

/** Takes a listed spare, one that is at work, or a cache device. */
export function holdSpare(ownership: Ownership, guid: Guid, terms: SpareTerms): Promise<void> {
  return inTurn(ownership, async () => {
    const spare = ownership.config.spares.find((each) => each.guid === guid);
    if (!spare || findMember(ownership.config, guid)) {
      return reconfigure(ownership, (config) => withIdled(config, guid, healthyGuids(ownership)));
    }
    await terms.find(spare, (newcomer) => {
      const edit = (config: PoolConfig): PoolConfig => withAdded(config, [heldSpareGroup(newcomer.member)], []);
      return joinOne(ownership, newcomer, edit, { ...terms, admit: admitSpare(ownership) });
    });
  });
}

/** Puts a held spare beside `old`, where it votes. */
export function activateHeldSpare(ownership: Ownership, old: Guid, guid: Guid): Promise<void> {
  return inTurn(ownership, () =>
    reconfigure(ownership, (config) => withActivated(config, old, guid, healthyGuids(ownership))),
  );
}

function withActivated(config: PoolConfig, old: Guid, guid: Guid, healthy: ReadonlySet<Guid>): PoolConfig {
  const { member, position } = placeOf(config, guid);
  if (!isHeldSpare(config, guid)) throw refusal('that spare is in use already.');
  if (old === guid) throw refusal(`${member.path} cannot stand in for itself.`);
  if (member.standing !== 'active' || !healthy.has(guid)) throw refusal(`the spare ${member.path} is not online.`);
  const others = { ...config, groups: config.groups.toSpliced(position, 1) };
  return withMember(withStandIn(others, old, member), guid, { layout: member.layout });
}

function withIdled(config: PoolConfig, guid: Guid, healthy: ReadonlySet<Guid>): PoolConfig | undefined {
  if (isHeldSpare(config, guid)) return undefined;
  const { member, group } = placeOf(config, guid);
  const spares = isSpare(config, guid) ? config.spares : [...config.spares, spareOf(member)];
  if (group.class === 'cache') return { ...config, spares };
  const others = withDetached({ ...config, spares }, guid, healthy);
  const idle = { ...member, spareFor: undefined, resync: undefined };
  return { ...others, groups: [...others.groups, heldSpareGroup(idle)] };
}

function spareOf({ guid, path, layout }: Member): Spare {
  const beside = layout.kind === 'beside' ? { dataId: layout.dataId, dataPath: layout.dataPath } : undefined;
  return { guid, path, beside };
}

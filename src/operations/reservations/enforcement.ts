// Whether the storage enforces a pool on one member's data, as any node can find out. It only reads.
import { messageOf } from '../../base/errors.ts';
import type { Enforced } from '../../control/messages.ts';
import type { Helper } from '../../linux/helper.ts';
import { locateData } from '../../probe/data-id.ts';
import { findMember } from '../../protocol/config.ts';
import type { Disk } from '../../protocol/ports.ts';
import { blocksOf } from '../../protocol/slots.ts';
import type { Observation } from '../../protocol/watch.ts';
import type { StorageMaker } from './found-pool.ts';
import { describeKeys, type KeyReport, whyUnenforced } from './lun-keys.ts';
import type { Switch } from './new-pool.ts';

type Holder = Pick<KeyReport, 'key' | 'node' | 'cluster'>;

/** `key`, `node` and `cluster` are of whoever holds the reservation, or of the first of `holders`. */
export interface Enforcement extends Enforced, Partial<Holder> {
  readonly property: Switch;
  /** Only if every key holds it, as in a shared pool. */
  readonly holders?: readonly Holder[];
}

/** Undefined for a disk that has no data of a pool. */
export async function enforcementOn(
  helper: Helper,
  disk: Disk,
  { label, slots }: Pick<Observation, 'label' | 'slots'>,
  makeStorage: StorageMaker,
): Promise<Enforcement | undefined> {
  const config = label?.config;
  const member = config && findMember(config, label.deviceGuid);
  if (!member || member.layout.kind === 'witness') return undefined;
  if (!config.reservation) return { property: 'off', enforced: false, reason: 'the property reservation is off' };
  const unenforced = (reason: string): Enforcement => ({ property: 'on', enforced: false, reason });

  const { guid, layout } = member;
  const dataPaths = await locateData(helper, layout.kind === 'beside' ? [layout] : [], [disk.path]).catch(messageOf);
  if (typeof dataPaths === 'string') return unenforced(dataPaths.replace(/\.$/, ''));
  const placement = makeStorage(helper, dataPaths)
    .survey(config, new Map([[guid, disk]]))
    .get(guid);
  if (!placement?.lun) return unenforced(placement?.objection ?? 'its data is not found');
  const keys = await describeKeys(placement.lun, { tag: config.reservation.tag, blocks: blocksOf(slots) });
  const holders = keys.keys.filter(({ holds }) => holds).map(({ key, node, cluster }) => ({ key, node, cluster }));
  return {
    ...(keys.enforced ? { property: 'on', enforced: true } : unenforced(whyUnenforced(keys))),
    ...holders[0],
    holders: keys.allRegistrants && holders,
  };
}

// What adopt would do about reservations. It only reads.
import { allOf } from '../../base/concurrency.ts';
import { LabelledDisk } from '../../disks/labelled-disk.ts';
import { RealStorage } from '../../disks/storage.ts';
import { type Helper, ioDeadlineMs } from '../../linux/helper.ts';
import { realRandom } from '../../linux/world.ts';
import { naming } from '../../disks/region.ts';
import type { Group, Member } from '../../protocol/config.ts';
import { heldSpareGroup } from '../../protocol/lifecycle/held-spares.ts';
import type { Guid } from '../../protocol/ports.ts';
import { obstacleToReservation } from '../reservations/eligibility.ts';
import { choiceOf, type ReservationChoice, type Switch } from '../reservations/new-pool.ts';
import { labelPathOf, type Plan } from './plan.ts';
import type { Leg } from './topology.ts';

/** An existing pool keeps what it has, unless something else is `wanted`. Throws if they are wanted in vain. */
export async function foreseeReservation(helper: Helper, plan: Plan, wanted?: Switch): Promise<ReservationChoice> {
  const present = presentReservation(plan);
  if (present && (wanted ?? present) === present) return { reservation: present };
  return choiceOf(wanted, wanted === 'off' ? undefined : await obstacleIn(helper, plan));
}

export function presentReservation({ existing }: Plan): Switch | undefined {
  return existing && (existing.reservation ? 'on' : 'off');
}

async function obstacleIn(helper: Helper, plan: Plan): Promise<string | undefined> {
  const disks = new Map<Guid, LabelledDisk>();
  const dataPaths = new Map<string, string>();

  async function standIn(leg: Leg): Promise<Member> {
    const guid = realRandom.guid();
    const dataPath = leg.disk?.place.dataPath ?? leg.zfsPath;
    // Labels on another LUN have no bearing on the data's.
    const path = labelPathOf(leg) ?? dataPath;
    if (leg.disk) {
      dataPaths.set(guid, dataPath);
      disks.set(guid, await naming(path, LabelledDisk.open(helper, path, { writable: false }, ioDeadlineMs())));
    }
    return { guid, path, standing: 'active', layout: { kind: 'beside', index: 0, dataId: guid, dataPath } };
  }

  try {
    const groups = await allOf([
      ...plan.groups.map(async (group): Promise<Group> => ({
        ...group,
        members: await allOf(group.legs.map(standIn)),
      })),
      ...plan.spares.flatMap((leg) => (plan.shared.has(leg) ? [] : standIn(leg).then(heldSpareGroup))),
    ]);
    return await obstacleToReservation(new RealStorage(helper, dataPaths), { groups }, disks);
  } finally {
    await Promise.all([...disks.values()].map((disk) => disk.close()));
  }
}

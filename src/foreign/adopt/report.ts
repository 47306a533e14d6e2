// A plan as `mmpctl adopt` shows it.
import type { Group } from '../../protocol/config.ts';
import { dataOf, labelPathOf, type Plan } from './plan.ts';
import type { Leg } from './topology.ts';

export interface PlannedDevice {
  /** Where its labels are or will be. Absent for a disk that is not there. */
  readonly path?: string;
  readonly data: string;
  readonly class?: Group['class'] | 'spare';
  /** Such as `raidz2-0`. Absent for a lone disk. */
  readonly group?: string;
  readonly offline?: boolean;
  /** `activate` and `release` are of spares. */
  readonly action: 'add' | 'keep' | 'offline' | 'online' | 'activate' | 'release' | 'remove';
}

export function plannedDevices(plan: Plan): PlannedDevice[] {
  function planned(leg: Leg, deviceClass: PlannedDevice['class'], group?: string): PlannedDevice {
    const { offline } = leg;
    const known = plan.known.get(leg);
    const [path, data] = [labelPathOf(leg) ?? (leg.disk && known?.path), leg.disk?.place.dataPath ?? leg.zfsPath];
    return { path, data, class: deviceClass, group, offline, action: actionFor(plan, leg, deviceClass === 'spare') };
  }
  return [
    ...plan.groups.flatMap((group) => group.legs.map((leg) => planned(leg, group.class, group.name))),
    ...plan.spares.map((leg) => planned(leg, 'spare')),
    ...plan.leaving.map((each): PlannedDevice => ({
      path: each.path,
      data: dataOf(each)?.dataPath ?? '',
      action: 'remove',
    })),
  ];
}

function actionFor({ existing, known }: Plan, leg: Leg, idle: boolean): PlannedDevice['action'] {
  const listed = known.get(leg);
  // Only a new pool is given a place for a disk that is not there.
  if (!listed) return existing && !leg.disk ? 'keep' : 'add';
  if (!('standing' in listed)) return idle ? 'keep' : 'activate';
  if (idle) return 'release';
  if (leg.offline === (listed.standing === 'offline')) return 'keep';
  return leg.offline ? 'offline' : 'online';
}

// A pool's disks and the storage under its data, for a command that needs no holder.
import { resolve } from 'node:path';
import { MmpError } from '../../base/errors.ts';
import { discover, type Discovery } from '../../disks/discover.ts';
import { RealStorage } from '../../disks/storage.ts';
import type { Helper } from '../../linux/helper.ts';
import { findData } from '../../probe/data-id.ts';
import { type Member, membersOf } from '../../protocol/config.ts';
import type { Lun, Storage } from '../../protocol/reservation/ports.ts';
import type { PoolQuery } from '../../settings/request.ts';
import { locate, type Target } from '../lifecycle/target.ts';

export interface LunStorage extends Storage {
  lunAt(path: string): Lun | undefined;
}

/** `dataPaths` has the data of the beside members, by its `dataId`. */
export type StorageMaker = (helper: Helper, dataPaths: ReadonlyMap<string, string>) => LunStorage;

export const realStorage: StorageMaker = (helper, dataPaths) => new RealStorage(helper, dataPaths);

export interface FoundPool extends Pick<Discovery, 'config' | 'disks'> {
  readonly dataPaths: ReadonlyMap<string, string>;
  readonly storage: LunStorage;
}

/** The members whose data lies on one LUN. A member that is on none has an entry of its own. */
export interface DataLun {
  readonly path: string;
  readonly members: string[];
  readonly lun?: Lun;
  readonly isFound: boolean;
  /** Why the pool is not to reserve it. */
  readonly objection?: string;
}

/** Devices that are given are taken as they are, whatever the state of a holder on this node. */
export async function queryFor(helper: Helper, target: Target): Promise<PoolQuery> {
  const { pool, guid, devices } = target;
  if (devices?.includes('')) throw new MmpError('usage', '-d needs a path.');
  if (devices) return { pool, guid, devices: devices.map((spec) => resolve(spec)) };
  const place = await locate(target, () => Promise.resolve(helper));
  if ('query' in place) return place.query;
  return { pool, guid: place.status.guid, devices: place.status.devices.map(({ path }) => path) };
}

export async function findPool(
  helper: Helper,
  query: PoolQuery,
  { writable, makeStorage }: { writable: boolean; makeStorage: StorageMaker },
): Promise<FoundPool> {
  const found = await discover(helper, query, { writable });
  const dataPaths = await findData(helper, query, found);
  return { config: found.config, disks: found.disks, dataPaths, storage: makeStorage(helper, dataPaths) };
}

export function dataLunsOf({ config, disks, dataPaths, storage }: FoundPool): DataLun[] {
  const dataPathOf = ({ guid, path, layout }: Member): string =>
    layout.kind === 'beside' ? (dataPaths.get(layout.dataId) ?? layout.dataPath) : (disks.get(guid)?.path ?? path);
  const placements = storage.survey(config, disks);
  const luns = new Map<Lun | Member, DataLun>();
  for (const member of membersOf(config.groups)) {
    if (member.layout.kind === 'witness') continue;
    const placement = placements.get(member.guid);
    const path = dataPathOf(member);
    const key = placement?.lun ?? member;
    const entry = luns.get(key) ?? {
      ...placement,
      path: placement?.lun?.name ?? path,
      members: [],
      isFound: !!placement,
    };
    entry.members.push(path);
    luns.set(key, entry);
  }
  return [...luns.values()];
}

// An import of a pool that this node has already is a success only if it means that very pool.
import { resolve } from 'node:path';
import { attempting, refusal } from '../base/errors.ts';
import type { PoolStatus } from '../control/messages.ts';
import { withHelper } from '../linux/helper.ts';
import type { PoolQuery } from '../settings/request.ts';
import { leadsTo } from './lifecycle/target.ts';

export async function refuseNamesake({ pool, guid, devices }: PoolQuery, held: PoolStatus): Promise<void> {
  const query = { pool, guid, devices: devices.map((spec) => resolve(spec)) };
  const [first, ...others] = held.devices;
  const paths = `${first?.path}${others.length > 0 ? ` and ${others.length} more` : ''}`;
  const context = `cannot import ${pool}: this node has ${pool} with GUID ${held.guid} already, on ${paths}`;
  const isSame =
    (guid ?? held.guid) === held.guid &&
    (await attempting(
      context,
      withHelper((helper) => leadsTo(helper, query, held)),
    ));
  if (!isSame) throw refusal(`${context}, and that is not the pool asked for. Export it first.`);
}

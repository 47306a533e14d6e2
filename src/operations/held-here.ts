// An import of a pool that this node has already is a success only if it means that very pool.
import { resolve } from 'node:path';
import { attempting, refusal } from '../base/errors.ts';
import type { PoolStatus } from '../control/messages.ts';
import { withHelper } from '../linux/helper.ts';
import { someOf } from '../protocol/words.ts';
import type { PoolQuery } from '../settings/request.ts';
import { leadsTo } from './lifecycle/target.ts';

export async function refuseNamesake({ pool, guid, devices }: PoolQuery, held: PoolStatus): Promise<void> {
  const query = { pool, guid, devices: devices.map((spec) => resolve(spec)) };
  const paths = someOf(held.devices.map(({ path }) => path));
  const context = `cannot import ${pool}: this node has ${pool} with GUID ${held.guid} already`;
  const isSame =
    (guid ?? held.guid) === held.guid &&
    (await attempting(
      context,
      withHelper((helper) => leadsTo(helper, query, held)),
    ));
  if (!isSame) throw refusal(`${context}, and that is not the pool asked for. It is on ${paths} Export it first.`);
}

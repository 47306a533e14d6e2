// Which pool a command is about: the one that is imported here, or one on the disks that it was given.
import { resolve } from 'node:path';
import { MmpError, refusal } from '../../base/errors.ts';
import { poolStatus } from '../../control/client.ts';
import type { PoolStatus } from '../../control/messages.ts';
import { discover, NoSuchPoolError } from '../../disks/discover.ts';
import { diskKey, pathOf } from '../../disks/same-disk.ts';
import { scan } from '../../disks/scan.ts';
import type { Helper } from '../../linux/helper.ts';
import { configPath, loadConfig, settingsFor } from '../../settings/config/load.ts';
import type { PoolQuery } from '../../settings/request.ts';

export interface Target extends Omit<PoolQuery, 'devices'> {
  /** Without them: the pool that is imported here, or else the one in the configuration file. */
  readonly devices?: readonly string[];
}

export type Whereabouts = { readonly status: PoolStatus } | { readonly query: PoolQuery };

/** `helper` is called only if disks have to be read. */
export async function locate({ pool, devices, guid }: Target, helper: () => Promise<Helper>): Promise<Whereabouts> {
  const status = await poolStatus(pool);
  const here = status.state !== 'exported' && (guid === undefined || guid === status.guid);
  if (here && status.guid === undefined) {
    throw refusal(status.reason ?? 'it is still being imported on this node.');
  }
  if (devices) {
    if (devices.includes('')) throw new MmpError('usage', '-d needs a path.');
    const query = { pool, guid, devices: devices.map((spec) => resolve(spec)) };
    try {
      return here && (await leadsTo(await helper(), query, status)) ? { status } : { query };
    } catch (error) {
      if (!(error instanceof NoSuchPoolError)) throw error;
      throw refusal(`${error.message} For the ${pool} that is imported here, leave out -d.`);
    }
  }
  if (here) return { status };
  const settings = settingsFor(await loadConfig(), pool);
  if (settings.devices?.length) return { query: { pool, guid: guid ?? settings.guid, devices: settings.devices } };
  const where = `say where its devices are, with -d PATH or in ${configPath()}.`;
  if (status.guid)
    throw refusal(`the ${pool} that is imported here has the GUID ${status.guid}. For another, ${where}`);
  throw refusal(`it is not imported on this node. If it is exported, ${where}`);
}

/** A copy has the name and the GUIDs of its original. Only the disks themselves tell which of the two is meant. */
export function leadsTo(helper: Helper, query: PoolQuery, { guid, devices }: PoolStatus): Promise<boolean> {
  const paths = devices.filter(({ state }) => state === 'online').map(({ path }) => path);
  return leadsToDisks(helper, query, guid, paths);
}

/** Without any path there is nothing to tell a copy by, and to go round a holder is the greater danger. */
export async function leadsToDisks(
  helper: Helper,
  query: PoolQuery,
  guid: string | undefined,
  paths: readonly string[],
): Promise<boolean> {
  const { config, disks } = await discover(helper, query, { writable: false });
  const named = new Set([...disks.values()].map(({ device }) => diskKey(pathOf(device))));
  await Promise.all([...disks.values()].map((disk) => disk.close()));
  if (config.guid !== guid) return false;
  return paths.length === 0 || (await scan(helper, paths)).devices.some((device) => named.has(diskKey(device)));
}

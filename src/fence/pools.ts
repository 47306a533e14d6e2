// What the disks say of the pools of a fence device. It only reads, so any number of nodes may do it at once.
import { attempting, MmpError, refusal } from '../base/errors.ts';
import { discover } from '../disks/discover.ts';
import { bootClock } from '../linux/boot-clock.ts';
import { type Helper, withHelper } from '../linux/helper.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { evictionOf, isSameNode } from '../protocol/hosts.ts';
import { refuseUnusable } from '../protocol/import-pool.ts';
import type { MmpBlock } from '../protocol/ports.ts';
import { quorumOf } from '../protocol/quorum.ts';
import { occupantsOf, surveyPlaces } from '../protocol/sharing/survey.ts';
import { someOf } from '../protocol/words.ts';
import { configPath, loadConfig, settingsFor } from '../settings/config/load.ts';
import type { PoolQuery } from '../settings/request.ts';
import type { FenceParameters } from '../settings/fence-parameters.ts';

export interface SeenPool {
  readonly query: PoolQuery;
  readonly config: PoolConfig;
  /** The owners that have a place. */
  readonly occupants: readonly MmpBlock[];
}

/** In the order of the parameter. A holder on this node is not asked, since one that has faulted learns nothing new. */
export async function readPools({ pool: pools, devices }: FenceParameters): Promise<SeenPool[]> {
  const file = await loadConfig();
  const queries = pools.map((pool): PoolQuery => {
    const settings = settingsFor(file, pool, { devices });
    if (settings.devices?.length) return { pool, devices: settings.devices, guid: settings.guid };
    throw new MmpError('usage', `say where the disks of ${pool} are, with the option devices or in ${configPath()}.`);
  });
  return withHelper((helper) =>
    Promise.all(queries.map((query) => attempting(`cannot read ${query.pool}`, readPool(helper, query)))),
  );
}

/** Whether the disks show what a successful eviction leaves behind. One that has failed also lists the node. */
export function isOut({ config, occupants }: SeenPool, node: string): boolean {
  const { reservation, lateWriter, lastUnclean } = config;
  if (!evictionOf(config, node) || occupants.some((owner) => isSameNode(owner.node, node))) return false;
  return (!!reservation && !lateWriter) || !lastUnclean || !!lastUnclean.isGuarded;
}

async function readPool(helper: Helper, query: PoolQuery): Promise<SeenPool> {
  const { config, disks, problems } = await discover(helper, query, { writable: false });
  refuseUnusable(config);
  const shortfall = quorumOf(config).shortfall(new Set(disks.keys()));
  if (shortfall) throw refusal(someOf([shortfall, ...problems]));
  if (!config.sharing) return { query, config, occupants: [] };
  const survey = await surveyPlaces({ clock: bootClock }, disks, config);
  return { query, config: survey.config, occupants: occupantsOf(survey) };
}

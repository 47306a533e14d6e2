// Pools as `get` and `list` see them. Read only, from any node.
import { inContext, MmpError } from '../../base/errors.ts';
import { ask } from '../../control/ask.ts';
import { ANSWER_TIMEOUT_MS, localStatuses } from '../../control/client.ts';
import type { LaunchOptions } from '../../control/launch.ts';
import { discover, poolsAmong } from '../../disks/discover.ts';
import { scan } from '../../disks/scan.ts';
import { type Helper, withHelperOnDemand } from '../../linux/helper.ts';
import { claimedGuids, type PoolConfig } from '../../protocol/config.ts';
import { UNFINISHED } from '../../protocol/create-pool.ts';
import { someOf } from '../../protocol/words.ts';
import { inspect } from '../inspect.ts';
import type { PoolView } from './properties.ts';
import { locate, type Target } from './target.ts';

export interface ViewOptions extends LaunchOptions, Omit<Target, 'pool'> {
  /** Whether to watch the disks of a pool that is not imported here, for as long as it takes to tell its state. */
  readonly watch: boolean;
  /** Told of a pool that was not named and cannot be shown, so that the others still are. */
  readonly onLeftOut?: (error: MmpError) => void;
}

const STATES = { active: 'in-use', idle: 'abandoned', clean: 'exported', unknown: 'unknown' } as const;

/** Without names: all pools on `devices`, or without those, all that are imported here. */
export function viewPools(names: readonly string[], options: ViewOptions): Promise<PoolView[]> {
  const { devices, guid } = options;
  return withHelperOnDemand(async (helper) => {
    const named = names.map((pool) => ({ pool, devices, guid }));
    const targets = named.length > 0 ? named : devices ? await poolsOn(await helper(), devices, guid) : await held();
    const views = targets.map((target) =>
      viewPool(target, helper, options).catch((cause) => {
        const error = inContext(`cannot show ${target.pool}`, cause);
        if (!options.onLeftOut || named.length > 0) throw error;
        options.onLeftOut(error);
        return [];
      }),
    );
    return (await Promise.all(views)).flat();
  });
}

async function held(): Promise<Target[]> {
  return (await localStatuses()).filter(({ state }) => state !== 'importing').map(({ pool }) => ({ pool }));
}

async function poolsOn(helper: Helper, devices: readonly string[], only: string | undefined): Promise<Target[]> {
  const found = await scan(helper, devices);
  if (found.devices.length === 0 && found.problems.length > 0) {
    throw new MmpError(found.permissionDenied ? 'permission' : 'failed', someOf(found.problems));
  }
  return poolsAmong(found.devices)
    .filter(({ guid, destroyed }) => !destroyed && guid === (only ?? guid))
    .map(({ name, guid }) => ({ pool: name, guid, devices }))
    .sort((a, b) => a.pool.localeCompare(b.pool));
}

async function viewPool(target: Target, helper: () => Promise<Helper>, options: ViewOptions): Promise<PoolView> {
  const place = await locate(target, helper);
  if ('status' in place) {
    const { status } = place;
    const config = await ask(target.pool, 'config', {}, { timeoutMs: ANSWER_TIMEOUT_MS });
    const owners = status.sharing?.occupants.map(({ node }) => node).join() || status.node;
    return { config, status, state: status.state, owner: status.writer ? status.writer.node : owners };
  }
  const { config, disks } = await discover(await helper(), place.query, { writable: false });
  const voters = claimedGuids(config);
  const paths = [...disks].flatMap(([guid, { path }]) => (voters.has(guid) ? path : []));
  return { config, ...(await stateOf(config, paths, options)) };
}

async function stateOf(config: PoolConfig, paths: string[], options: ViewOptions): Promise<Omit<PoolView, 'config'>> {
  if (config.destroyed) return { state: 'destroyed' };
  if (config.generation === UNFINISHED) return { state: 'unfinished' };
  if (!options.watch || paths.length === 0) return { state: 'unknown' };
  const { activity, owner, occupants } = await inspect(paths, options);
  const owners = occupants?.map(({ node }) => node).join() || owner?.node;
  return { state: STATES[activity], owner: activity === 'clean' ? undefined : owners };
}

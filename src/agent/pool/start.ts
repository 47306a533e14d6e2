// The actions that give the holder its settings: start and reload-agent.
import { messageOf, refusal } from '../../base/errors.ts';
import { printable } from '../../base/text.ts';
import { ANSWER_TIMEOUT_MS, poolStatus, reconfigurePool } from '../../control/client.ts';
import { runningController } from '../../control/controller-state.ts';
import { launchHolder } from '../../control/launch.ts';
import type { ImportProgress } from '../../control/messages.ts';
import { takeClusterName } from '../../linux/node-name.ts';
import { seconds } from '../../protocol/words.ts';
import { importRequestOf } from '../../settings/import-request.ts';
import { POOL_PARAMETERS, type PoolParameters } from '../../settings/pool-parameters.ts';
import type { ImportRequest, Tunables } from '../../settings/request.ts';
import { noteApplied } from '../missed-reload.ts';
import { type Call, OCF, type Outcome, say, SUCCESS, timeLeftMs, warnOfUnknown } from '../ocf.ts';
import { obstacleToAdoption } from './adoption.ts';
import { describeNamesake, kinshipOf, remember } from './own-pool.ts';

const NAME_TIMEOUT_MS = 2000;
const FELLOW_NAME_TIMEOUT_MS = 20_000;

/** A node has one holder for a pool, which each of its instances would take for its own. */
export const UNIQUE_CLONE: Outcome = {
  code: OCF.badEverywhere,
  reason: 'a clone of a pool must be anonymous. Set globally-unique=false and clone-node-max=1.',
};

export async function start(parameters: PoolParameters, call: Call): Promise<Outcome> {
  warnOfUnknown(POOL_PARAMETERS, call.values);
  if (call.clone === 'unique') return UNIQUE_CLONE;
  const request = await importRequestOf(parameters);
  const { resource } = call;
  takeClusterName(resource?.node);
  const cluster = await nameForHeartbeats(call, call.clone !== undefined && !request.readOnly);
  const timeoutMs = timeLeftMs(call);
  const { status, already } = await launchHolder(
    { ...request, cluster, resource, timeoutMs, deviceWaitMs: request.deviceWaitMs ?? timeoutMs },
    { onProgress: logWaits() },
  );
  if (already) {
    const obstacle = request.readOnly ? undefined : obstacleToAdoption(status, request);
    if (obstacle) return { code: OCF.error, reason: obstacle };
    await (await import('../../operations/held-here.ts')).refuseNamesake(request, status);
    await tune(request, call);
  }
  remember(status, call);
  noteApplied('pool', call);
  // Only monitor may answer "degraded".
  if (status.reason) say(`${request.pool} is ${status.state}: ${printable(status.reason)}`);
  return SUCCESS;
}

export async function reload(parameters: PoolParameters, call: Call): Promise<Outcome> {
  warnOfUnknown(POOL_PARAMETERS, call.values);
  const shareMs = (): number => Math.min(ANSWER_TIMEOUT_MS, (timeLeftMs(call) ?? Infinity) / 3);
  const held = await poolStatus(parameters.pool, shareMs());
  const kinship = await kinshipOf(held, call, shareMs());
  if (kinship === 'other') return { code: OCF.error, reason: `${describeNamesake(held)}. Export it.` };
  // A pool that is in doubt does not become the resource's by this.
  await tune(await importRequestOf(parameters), kinship === 'same' ? call : { ...call, resource: undefined });
  noteApplied('pool', call);
  return SUCCESS;
}

async function tune(request: ImportRequest, call: Call): Promise<void> {
  const { pool, failmode, intervalMs, suspendTimeoutMs, onGateFailure } = request;
  const tunables: Tunables = { failmode, intervalMs, suspendTimeoutMs, onGateFailure };
  await reconfigurePool(pool, tunables, call.resource, timeLeftMs(call));
}

/** The owners of a shared pool must agree on it. For any other it is only for messages, and no start waits long for it. */
async function nameForHeartbeats(call: Call, isFellow: boolean): Promise<string | undefined> {
  if (!call.fromPacemaker || process.env.MMP_CLUSTER_NAME) return undefined;
  const leftMs = timeLeftMs(call) ?? Infinity;
  try {
    const { clusterNameForHeartbeats } = await import('../../pacemaker/cluster-name.ts');
    return await clusterNameForHeartbeats(
      isFellow ? Math.min(FELLOW_NAME_TIMEOUT_MS, leftMs / 3) : Math.min(NAME_TIMEOUT_MS, leftMs / 10),
      // The name can appear a moment after the cluster has formed, so only a controller that has one is believed.
      runningController()?.clusterName || undefined,
    );
  } catch (error) {
    if (isFellow) throw refusal(`a clone needs the cluster's name, which cannot be read: ${messageOf(error)}`);
    say(`the heartbeats will not name the cluster: ${messageOf(error)}`);
    return undefined;
  }
}

/** Tells the cluster's log why a start takes its time, once for each cause. */
function logWaits(): (progress: ImportProgress) => void {
  const told = new Set<string>();
  return (progress) => {
    if (told.has(progress.phase)) return;
    told.add(progress.phase);
    if (progress.phase === 'devices-late') say(`waiting for ${printable(progress.missing)}`);
    if (progress.phase === 'owner-alive') say(`waiting for ${printable(progress.owner)} to let go`);
    if (progress.phase !== 'waiting') return;
    say(`${printable(progress.owner ?? 'the last owner')} has not exported: watching for ${seconds(progress.leftMs)}`);
  };
}

// Asks the holder, and touches no disk once it knows the holder for its own. This has a bundle of its own: import nothing heavy.
// The launcher answers by itself where the holder vouches that this would return success and change nothing.
import { existsSync } from 'node:fs';
import { messageOf } from '../../base/errors.ts';
import { ANSWER_TIMEOUT_MS, checkPool, poolStatus, reconfigurePool } from '../../control/client.ts';
import { isWell, type PoolState, type PoolStatus } from '../../control/messages.ts';
import { packageFile } from '../../linux/paths.ts';
import { lateWriterAlarm } from '../../protocol/words.ts';
import { parsePoolParameters, poolNameOf, tunablesOf, wantsReadOnly } from '../../settings/pool-parameters.ts';
import { hasMissedReload, noteApplied, reloadNow } from '../missed-reload.ts';
import { type Call, OCF, type Outcome, SUCCESS, timeLeftMs } from '../ocf.ts';
import { obstacleToAdoption, obstacleToSharing } from './adoption.ts';
import { closeGate } from './close-gate.ts';
import { describeNamesake, kinshipOf } from './own-pool.ts';

const DEEP = 10;
const RETRY_MS = 100;
const LAST_QUESTION_MS = 1000;

export async function monitor(call: Call): Promise<Outcome> {
  const pool = poolNameOf(call.values);
  // Nothing can run under a bad name. Start says what is wrong with it.
  if (pool === undefined) return { code: OCF.notRunning };
  const deadlineMs = uptimeMs() + (timeLeftMs(call) ?? ANSWER_TIMEOUT_MS - call.spentMs);
  const leftMs = (): number => Math.max(1, deadlineMs - uptimeMs());

  let status = await poolStatus(pool, leftMs());
  // Somebody is importing or exporting it by hand. Either answer would be out of date in a moment.
  // An export may yet be refused, so its last question gets ample time: a late answer would count as a failure.
  const reserveMs: Partial<Record<PoolState, number>> = {
    importing: LAST_QUESTION_MS,
    exporting: Math.max(LAST_QUESTION_MS, leftMs() / 2),
  };
  while (leftMs() > (reserveMs[status.state] ?? Infinity)) {
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    status = await poolStatus(pool, leftMs());
  }
  // Pacemaker may take long to stop it, or never do so, as with on-fail=block.
  if (status.state === 'died' || status.state === 'unresponsive') await closeGate(pool, leftMs());
  const kinship = await kinshipOf(status, call, leftMs() / 2);
  if (kinship === 'other') return { code: OCF.notRunning, reason: `${describeNamesake(status)}. Export it.` };
  if (status.state === 'read-only' && kinship === 'unknown') return { code: OCF.degraded, reason: doubtAbout(status) };
  if (!isLeased(status)) return outcomeOf(status, call);
  if (wantsReadOnly(call.values)) return { code: OCF.error, reason: `${pool} is imported for writing. Restart it.` };
  if (kinship === 'unknown') return { code: OCF.degraded, reason: obstacleTo(status, call) ?? doubtAbout(status) };

  try {
    if (call.checkLevel >= DEEP) status = await checkPool(pool, leftMs() / 2);
    const obstacle = (await adopt(status, call, leftMs() / 2)) ?? (await followParameters(status, call, leftMs() / 2));
    return obstacle ? { code: OCF.degraded, reason: obstacle } : outcomeOf(status, call);
  } catch (error) {
    // The lease decides when a pool is lost. One read that fails or is slow must not take it down sooner.
    status = await poolStatus(pool, leftMs());
    return isLeased(status) ? { code: OCF.degraded, reason: messageOf(error) } : outcomeOf(status, call);
  }
}

function outcomeOf(status: PoolStatus, call: Call): Outcome {
  if (isWell(status)) return SUCCESS;
  const { pool, state, reason: why, lateWriter } = status;
  const reason = why === undefined ? state : `${state}: ${why}`;
  switch (state) {
    case 'online':
      return { code: OCF.degraded, reason: lateWriter && lateWriterAlarm(lateWriter, pool) };
    case 'read-only':
      if (!wantsReadOnly(call.values)) return { code: OCF.error, reason: `${pool} is imported read-only. Restart it.` };
      return why === undefined ? SUCCESS : { code: OCF.degraded, reason: why };
    case 'degraded':
    case 'suspended':
    case 'exporting':
      return { code: OCF.degraded, reason };
    case 'exported':
      if (call.expectsRunning) return { code: OCF.notRunning, reason: `${pool} was exported outside the cluster` };
      return (call.isProbe && missingHelper()) || { code: OCF.notRunning };
    case 'importing':
      return { code: OCF.error, reason: `an import of ${pool} is still under way on this node` };
    // Never "not running" for these: a gate may be left, and only stop removes it.
    case 'died':
    case 'unresponsive':
      return { code: OCF.error, reason: why };
    // A state that a later release's holder reports counts as a fault.
    case 'faulted':
    default:
      return { code: OCF.error, reason };
  }
}

/** Pacemaker never starts a resource that its probe finds running, so the first recurring monitor takes it over. */
async function adopt(status: PoolStatus, call: Call, timeoutMs: number): Promise<string | undefined> {
  const { resource } = call;
  if (!resource || !call.expectsRunning || status.resource?.id === resource.id) return undefined;
  const obstacle = obstacleTo(status, call) ?? obstacleToSharing(status, resource.node);
  if (obstacle !== undefined) return obstacle;
  await reconfigurePool(status.pool, tunablesOf(parsePoolParameters(call.values), status), resource, timeoutMs);
  noteApplied('pool', call);
  return undefined;
}

async function followParameters(status: PoolStatus, call: Call, timeoutMs: number): Promise<string | undefined> {
  return hasMissedReload('pool', call) ? (obstacleTo(status, call) ?? reloadNow('pool', timeoutMs)) : undefined;
}

function obstacleTo(status: PoolStatus, { values }: Call): string | undefined {
  try {
    const parameters = parsePoolParameters(values);
    return obstacleToAdoption(status, { ...parameters, watchdog: parameters.watchdog || undefined });
  } catch (error) {
    return messageOf(error);
  }
}

function doubtAbout({ pool, devices }: PoolStatus): string {
  const cause = `${pool} is imported here on ${devices[0]?.path}, and the parameter devices does not lead to it`;
  return `${cause}. Correct devices, or export the pool.`;
}

/** Keeps the resource away from a node where it could not start. */
function missingHelper(): Outcome | undefined {
  if (existsSync(packageFile('native/build/mmp-helper'))) return undefined;
  const reason = `the helper is missing. Reinstall the package, or run: make -C ${packageFile('native')}`;
  return { code: OCF.notInstalled, reason };
}

function isLeased({ state }: PoolStatus): boolean {
  return state === 'online' || state === 'degraded';
}

/** `performance` takes a millisecond to load. */
function uptimeMs(): number {
  return process.uptime() * 1000;
}

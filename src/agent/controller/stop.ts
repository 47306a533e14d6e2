// A failed stop gets the node fenced, and nothing that a controller leaves behind is worth that. So it never fails.
import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { isControllers } from '../../controller/attribute-names.ts';
import { CONTROLLER_FOLDER, controllerHealth, type ControllerState, loadSettings } from '../../controller/state.ts';
import { codeOf, messageOf } from '../../errors.ts';
import { isRunning } from '../../holder/record.ts';
import { setAttribute } from '../../pacemaker/actions.ts';
import { readClusterState } from '../../pacemaker/cluster-state.ts';
import { poolDir } from '../../paths.ts';
import { type Call, type Outcome, say, SUCCESS, timeLeftMs } from '../ocf.ts';

const POLL_MS = 20;
const TERM_GRACE_MS = 3000;
const DEFAULT_LIMIT_MS = 30_000;

export async function stop(call: Call): Promise<Outcome> {
  const limitMs = timeLeftMs(call) ?? DEFAULT_LIMIT_MS;
  const overrun = sleep(limitMs).then(() => say('the time ran out before all was cleaned up'));
  await Promise.race([tolerating('stop the controller', cleanUp(call, limitMs)), overrun]);
  return SUCCESS;
}

export async function endDaemon({ process: daemon }: ControllerState, graceMs = TERM_GRACE_MS): Promise<void> {
  // Its whole group is killed, so that no tool it has called sets an attribute afterwards.
  for (const [signal, target] of [
    ['SIGTERM', daemon.pid],
    ['SIGKILL', -daemon.pid],
  ] as const) {
    const deadlineMs = performance.now() + graceMs;
    try {
      if (isRunning(daemon)) process.kill(target, signal);
    } catch (error) {
      if (codeOf(error) !== 'ESRCH') throw error;
    }
    while (isRunning(daemon) && performance.now() < deadlineMs) await sleep(POLL_MS);
  }
}

async function cleanUp(call: Call, limitMs: number): Promise<void> {
  const before = controllerHealth();
  if (before.kind !== 'stopped') await endDaemon(before.state, Math.min(TERM_GRACE_MS, limitMs / 4));
  const [after, settings] = [controllerHealth(), loadSettings()];
  await rm(poolDir(CONTROLLER_FOLDER), { recursive: true, force: true });
  const node = call.resource?.node ?? settings?.node;
  const recorded = after.kind === 'stopped' ? [] : after.state.attributes;
  await Promise.all([
    node && removeAttributes(node, recorded, limitMs / 4),
    settings?.metricsFile && tolerating('remove the metrics', rm(settings.metricsFile, { force: true })),
  ]);
}

/** The cluster does not yet show the latest ones, and a daemon that was killed has not recorded them. */
async function removeAttributes(node: string, recorded: readonly string[], timeoutMs: number): Promise<void> {
  const state = await tolerating('list the node attributes', readClusterState({ timeoutMs }));
  const shown = Object.keys(state?.nodes.find(({ name }) => name === node)?.attributes ?? {}).filter(isControllers);
  const names = [...new Set([...recorded, ...shown])];
  await Promise.all(
    names.map((name) => tolerating(`remove ${name}`, setAttribute(node, name, undefined, { timeoutMs }))),
  );
}

function tolerating<T>(task: string, work: Promise<T>): Promise<T | void> {
  return work.catch((error) => say(`cannot ${task}: ${messageOf(error)}`));
}

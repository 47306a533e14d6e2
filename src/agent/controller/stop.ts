// Ends the daemon and cleans up. Pacemaker never sees a failure of this: ocf/lib/controller-stop.sh then does the rest.
import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CONTROLLER_FOLDER,
  controllerHealth,
  type ControllerState,
  loadSettings,
} from '../../control/controller-state.ts';
import { poolDir } from '../../linux/paths.ts';
import { isRunning, signalIfRunning } from '../../linux/processes.ts';
import { setAttribute } from '../../pacemaker/actions.ts';
import { isControllers, isReady } from '../../pacemaker/attribute-names.ts';
import { readClusterState } from '../../pacemaker/cluster-state.ts';
import { type Call, OCF, type Outcome, say, SUCCESS, timeLeftMs } from '../ocf.ts';

const POLL_MS = 20;
const TERM_GRACE_MS = 3000;
const DEFAULT_LIMIT_MS = 30_000;

export async function stop(call: Call): Promise<Outcome> {
  const timeoutMs = (timeLeftMs(call) ?? DEFAULT_LIMIT_MS) / 4;
  const before = controllerHealth();
  if (before.kind !== 'stopped') await endDaemon(before.state, Math.min(TERM_GRACE_MS, timeoutMs));
  const [after, settings] = [controllerHealth(), loadSettings()];
  await rm(poolDir(CONTROLLER_FOLDER), { recursive: true, force: true });
  const node = call.resource?.node ?? settings?.node;
  const recorded = after.kind === 'stopped' ? [] : after.state.attributes;
  const hasFailed = before.kind === 'died' || before.kind === 'stuck';
  if (settings?.metricsFile) await rm(settings.metricsFile, { force: true });
  if (node === undefined) return SUCCESS;

  const { nodes } = await readClusterState({ timeoutMs });
  const shown = nodes.find(({ name }) => name === node)?.attributes ?? {};
  // The cluster does not yet show the latest ones, and a daemon that was killed has not recorded them.
  const names = [...new Set([...recorded, ...Object.keys(shown).filter(isControllers)])];
  // A restart follows a failure. To lift a ban until then would draw a pool to a node that cannot see it.
  const bans = names.filter((name) => hasFailed && isReady(name) && shown[name] === '0');
  const others = names.filter((name) => !bans.includes(name));
  await Promise.all(others.map((name) => setAttribute(node, name, undefined, { timeoutMs })));
  if (bans.length === 0) return SUCCESS;
  say(`leaving ${bans.join(', ')} for the next controller`);
  return { code: OCF.error };
}

export async function endDaemon({ process: daemon }: ControllerState, graceMs = TERM_GRACE_MS): Promise<void> {
  // Its whole group is killed, so that no tool it has called sets an attribute afterwards.
  for (const [signal, target] of [
    ['SIGTERM', daemon.pid],
    ['SIGKILL', -daemon.pid],
  ] as const) {
    const deadlineMs = performance.now() + graceMs;
    signalIfRunning(daemon, signal, target);
    while (isRunning(daemon) && performance.now() < deadlineMs) await sleep(POLL_MS);
  }
}

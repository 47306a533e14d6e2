// The actions that give the daemon its settings: start and reload-agent.
import { spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { failureOf, MmpError } from '../../base/errors.ts';
import { CONTROLLER_FOLDER, controllerHealth, saveSettings } from '../../control/controller-state.ts';
import { daemonEnvironment } from '../../control/holder-link.ts';
import { nodeName } from '../../linux/node-name.ts';
import { packageFile, poolDir, runDir } from '../../linux/paths.ts';
import { localNodeName } from '../../pacemaker/actions.ts';
import { noteApplied } from '../missed-reload.ts';
import { type Call, OCF, type Outcome, SUCCESS, warnOfUnknown } from '../ocf.ts';
import {
  CONTROLLER_PARAMETERS,
  type ControllerParameters,
  DEFAULT_FENCE_LIMIT,
  DEFAULT_ON_INTRUDER,
} from './description.ts';
import { endDaemon } from './stop.ts';

const POLL_MS = 20;
const NAME_TIMEOUT_MS = 2000;
/** The daemon lives for months and keeps little. So: small heaps, and no compiler threads with a malloc arena each. */
const NODE_FLAGS = ['--max-semi-space-size=1', '--optimize-for-size', '--single-threaded'];

export async function start(parameters: ControllerParameters, call: Call): Promise<Outcome> {
  mkdirSync(runDir(), { recursive: true, mode: 0o755 });
  mkdirSync(poolDir(CONTROLLER_FOLDER), { recursive: true, mode: 0o700 });
  await configure(parameters, call);
  const health = controllerHealth();
  if (health.kind === 'running') return SUCCESS;
  if (health.kind === 'stuck') await endDaemon(health.state);
  await launch();
  return SUCCESS;
}

export async function reload(parameters: ControllerParameters, call: Call): Promise<Outcome> {
  if (controllerHealth().kind !== 'running') return { code: OCF.notRunning, reason: 'its daemon is not running' };
  await configure(parameters, call);
  return SUCCESS;
}

export function validate(_parameters: ControllerParameters, call: Call): Outcome {
  warnOfUnknown(CONTROLLER_PARAMETERS, call.values);
  return SUCCESS;
}

async function configure(parameters: ControllerParameters, call: Call): Promise<void> {
  validate(parameters, call);
  saveSettings({
    // Only a start by hand comes without the node's name, and that may be where no cluster runs.
    node: call.resource?.node ?? (await localNodeName({ timeoutMs: NAME_TIMEOUT_MS }).catch(nodeName)),
    onIntruder: parameters.on_intruder ?? DEFAULT_ON_INTRUDER,
    fenceLimit: parameters.fence_limit ?? DEFAULT_FENCE_LIMIT,
    metricsFile: parameters.metrics_file,
  });
  noteApplied('controller', call);
}

async function launch(): Promise<void> {
  // Pacemaker kills the agent's process group at a time-out, and waits for whoever holds the agent's output open.
  const daemon = spawn(process.execPath, [...NODE_FLAGS, packageFile('dist/controller.cjs')], {
    detached: true,
    cwd: '/',
    env: daemonEnvironment(),
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let complaint = '';
  let failure: MmpError | undefined;
  daemon.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
  daemon.on('error', (error) => (failure = new MmpError(failureOf(error), error.message)));
  daemon.on('close', (status) => (failure ??= new MmpError('failed', complaint || `its daemon ended with ${status}`)));
  while (controllerHealth().kind !== 'running') {
    if (failure) throw failure;
    await sleep(POLL_MS);
  }
}

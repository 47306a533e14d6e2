// The resources of a set-up, with the time-outs and the reactions to a failure that fit the pool.
import type { Failmode } from '../../base/values.ts';
import { CONTROLLER_AGENT_NAME, POOL_AGENT_NAME } from '../../pacemaker/pool-resources.ts';
import type { Resource, Settings } from '../../pacemaker/setup/setup.ts';
import { ABORT_TIMEOUT_MS, leaseMs } from '../../protocol/timing.ts';
import type { ImportRequest } from '../../settings/request.ts';
import { FITTING_ON_FAIL, startTimeoutMs, suspendTimeoutToOutlast, wholeSeconds } from '../resource-advice.ts';
import type { Survey } from './survey.ts';
import type { User } from './users.ts';

export interface Policy {
  readonly failmode: Failmode;
  readonly intervalMs: number;
}

export function controllerResource(id: string): Resource {
  const operations = {
    start: { timeout: '30s', 'on-fail': 'restart' },
    stop: { timeout: '60s', 'on-fail': 'ignore' },
    monitor: { interval: '10s', timeout: '20s', 'on-fail': 'restart' },
  };
  return { id, agent: CONTROLLER_AGENT_NAME, parameters: {}, operations };
}

export function dlmResource(id: string): Resource {
  const operations = {
    start: { timeout: '90s' },
    stop: { timeout: '100s' },
    monitor: { interval: '30s', timeout: '20s', 'on-fail': 'fence' },
  };
  return { id, agent: 'ocf:pacemaker:controld', parameters: {}, operations };
}

/** `request` has what this node's mmp.yaml sets. */
export function poolResource(
  id: string,
  survey: Survey,
  request: ImportRequest,
  { failmode, intervalMs }: Policy,
  needsDm: boolean,
): Resource {
  const { config, devices, hasDeviceMapper, pathFailoverMs = 0 } = survey;
  const onFail = { 'on-fail': FITTING_ON_FAIL[failmode][0] };
  const isTooImpatient = request.suspendTimeoutMs > 0 && request.suspendTimeoutMs < pathFailoverMs;
  const parameters = {
    pool: config.name,
    devices: devices.map(listed).join(' '),
    ...(request.guid && { guid: request.guid }),
    ...((needsDm || failmode === 'wait' || (hasDeviceMapper && request.gate === 'auto')) && { gate: 'dm' }),
    failmode,
    ...(isTooImpatient && { suspend_timeout: wholeSeconds(suspendTimeoutToOutlast(pathFailoverMs)) }),
  };
  const meta = {
    'resource-stickiness': '100',
    // A node that has lost its paths would otherwise try again first.
    ...(failmode === 'continue' && { 'migration-threshold': '1', 'failure-timeout': '10min' }),
  };
  const operations = {
    start: { timeout: wholeSeconds(startTimeoutMs(intervalMs) + (config.reservation ? ABORT_TIMEOUT_MS : 0)) },
    stop: { timeout: outlasting(60, intervalMs) },
    monitor: { interval: '10s', timeout: '20s', ...onFail },
    asyncmon: onFail,
  };
  return { id, agent: POOL_AGENT_NAME, parameters, meta, operations };
}

export function userResource(id: string, user: User, { failmode, intervalMs }: Policy): Resource {
  // A stop hangs on held I/O.
  const onFail = (otherwise?: string): Settings => {
    const policy = failmode === 'wait' ? 'block' : otherwise;
    return policy ? { 'on-fail': policy } : {};
  };
  const operations = {
    start: { timeout: outlasting(120, intervalMs) },
    stop: { timeout: outlasting(120, intervalMs), ...onFail(user.endsWithPool ? 'ignore' : undefined) },
    monitor: {
      interval: '20s',
      timeout: outlasting(90, intervalMs),
      ...onFail(user.isClustered ? 'fence' : undefined),
    },
  };
  return { id, agent: user.agent, parameters: user.parameters, operations };
}

/** No action may time out in a stall that the pool rides out. */
function outlasting(leastSeconds: number, intervalMs: number): string {
  return wholeSeconds(Math.max(1000 * leastSeconds, 2 * leaseMs(intervalMs)));
}

/** As the parameter `devices` takes a path. */
function listed(path: string): string {
  return /[\s,'"]/.test(path) ? `"${path.replaceAll('"', `"'"'"`)}"` : path;
}

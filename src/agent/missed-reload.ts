// Pacemaker compares a resource's parameters with those of its start, or of a probe that returned success. After a probe
// that found it degraded, as in a clean-up, it has neither: it reloads nothing, and only gives the monitor the new values.
// So the agents note what they have applied, and the monitor makes up for the reload. On monitor's path: keep it light.
import { join } from 'node:path';
import { CONTROLLER_FOLDER } from '../control/controller-state.ts';
import { readIfPresent, replaceFileSync, unlessGone } from '../linux/files.ts';
import { packageFile, poolDir } from '../linux/paths.ts';
import type { Call } from './ocf.ts';

/** ocf/lib/ask-holder.sh has the pool's too. */
const WATCHED = {
  pool: ['failmode', 'heartbeat_interval', 'suspend_timeout', 'on_gate_failure', 'gate', 'watchdog', 'guid'],
  controller: ['on_intruder', 'fence_limit', 'metrics_file'],
};

type Agent = keyof typeof WATCHED;

export function noteApplied(agent: Agent, call: Call): void {
  if (call.resource) unlessGone(() => replaceFileSync(notePath(agent, call), textOf(agent, call)));
}

export function hasMissedReload(agent: Agent, call: Call): boolean {
  if (!call.resource || !call.expectsRunning) return false;
  const applied = unlessGone(() => readIfPresent(notePath(agent, call)));
  return applied !== undefined && applied !== textOf(agent, call);
}

/** Returns why it has failed. */
export async function reloadNow(agent: Agent, timeoutMs: number): Promise<string | undefined> {
  const { spawnSync } = await import('node:child_process');
  const timeout = Math.ceil(timeoutMs);
  const { status, stderr } = spawnSync(packageFile(`ocf/${agent}`), ['reload-agent'], {
    env: { ...process.env, OCF_RESKEY_CRM_meta_timeout: String(timeout), MMP_SPENT_MS: undefined },
    encoding: 'utf8',
    timeout,
    killSignal: 'SIGKILL',
  });
  if (status === 0) return undefined;
  const [, reason = 'the reload did not finish'] = /^ocf-exit-reason:(.*)/m.exec(stderr ?? '') ?? [];
  return `its new parameters do not apply: ${reason}`;
}

function notePath(agent: Agent, { values }: Call): string {
  return join(poolDir(agent === 'pool' ? (values.pool?.trim() ?? '') : CONTROLLER_FOLDER), 'parameters');
}

function textOf(agent: Agent, { values }: Call): string {
  return WATCHED[agent].map((name) => values[name] ?? '').join('|');
}

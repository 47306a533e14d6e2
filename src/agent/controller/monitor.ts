// Reads the daemon's state file. This has a bundle of its own: import nothing heavy.
import { controllerHealth, type ControllerState } from '../../control/controller-state.ts';
import { monotonicMs } from '../../linux/monotonic-clock.ts';
import { hasMissedReload, reloadNow } from '../missed-reload.ts';
import { type Call, OCF, type Outcome, SUCCESS, timeLeftMs } from '../ocf.ts';

const RELOAD_TIMEOUT_MS = 20_000;

export async function monitor(call: Call): Promise<Outcome> {
  const health = controllerHealth();
  switch (health.kind) {
    case 'stopped':
      return { code: OCF.notRunning };
    // Not "not running": its attributes are still set, and only stop removes them.
    case 'died':
      return { code: OCF.error, reason: `its daemon (pid ${health.state.process.pid}) has died` };
    case 'stuck':
      return { code: OCF.error, reason: `its daemon (pid ${health.state.process.pid}) is stuck` };
    case 'running': {
      const shareMs = (timeLeftMs(call) ?? RELOAD_TIMEOUT_MS) / 2;
      const problem = hasMissedReload('controller', call) ? await reloadNow('controller', shareMs) : undefined;
      const reason = alarmText(health.state, Number(process.env.OCF_RESKEY_CRM_meta_interval) || 0) ?? problem;
      return reason === undefined ? SUCCESS : { code: OCF.degraded, reason };
    }
  }
}

function alarmText({ alarms, lastEnded }: ControllerState, intervalMs: number): string | undefined {
  if (alarms.length > 0) return alarms.map(({ message }) => message).join(' ');
  const missed = lastEnded && monotonicMs() - lastEnded.atMs < 1.5 * intervalMs;
  return missed ? `over by now: ${lastEnded.alarm.message}` : undefined;
}

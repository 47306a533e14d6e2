// How long the cluster takes to give a node up: Corosync's time-outs, and those of sbd.
import { readIfPresent, unlessGone } from '../linux/files.ts';
import type { Timeout } from '../linux/path-timeouts.ts';
import { runTool } from '../linux/run-tool.ts';
import type { Configuration } from './configuration.ts';
import { isTrue } from './xml.ts';

const SBD_FILES = ['/etc/sysconfig/sbd', '/etc/default/sbd'];
const SBD_WATCHDOG_S = 5;

export interface ClusterTimeouts {
  readonly timeouts: readonly Timeout[];
  /** The least time from a crash until another node may start the pool. Absent if Corosync does not answer. */
  readonly recoveryMs?: number;
  /** The device that sbd has open. */
  readonly sbdWatchdog?: string;
}

export async function clusterTimeoutsOf(configuration: Configuration, sbdFiles = SBD_FILES): Promise<ClusterTimeouts> {
  const totem = await answerOf('corosync-cmapctl', ['runtime.config.totem.']);
  const [tokenMs, consensusMs] = ['token', 'consensus'].map((key) => numberIn(totem, `totem\\.${key} \\(u32\\) =`));
  const sbd = isTrue(configuration.option('have-watchdog')) ? await readSbd(configuration, sbdFiles) : undefined;
  const timeouts = [
    { name: 'corosync-token', meaning: 'until Corosync misses a node (token)', ms: tokenMs },
    { name: 'corosync-consensus', meaning: 'until the other nodes then go on without it (consensus)', ms: consensusMs },
    { name: 'sbd-watchdog', meaning: "until sbd's watchdog resets a node that hangs", ms: sbd?.watchdogMs },
    {
      name: 'sbd-fence',
      meaning: 'that a fence by sbd takes (msgwait, or stonith-watchdog-timeout)',
      ms: sbd?.fenceMs,
    },
  ].filter(({ ms }) => ms !== undefined);
  const recoveryMs = tokenMs === undefined ? undefined : tokenMs + (consensusMs ?? 0) + (sbd?.fenceMs ?? 0);
  return { timeouts, recoveryMs, sbdWatchdog: sbd?.watchdog };
}

async function readSbd(
  configuration: Configuration,
  files: readonly string[],
): Promise<{ watchdog: string; watchdogMs: number; fenceMs?: number }> {
  const text = files.map((file) => unlessGone(() => readIfPresent(file))).find(Boolean) ?? '';
  const settings = new Map(
    [...text.matchAll(/^\s*(SBD_\w+)=["']?([^"'#\n]*)/gm)].map(([, key, value = '']) => [key, value.trim()]),
  );
  const [disk] = settings.get('SBD_DEVICE')?.split(';') ?? [];
  // A disk's header overrides the file.
  const header = disk ? await answerOf('sbd', ['-d', disk, 'dump']) : '';
  const watchdogS =
    numberIn(header, '\\(watchdog\\) *:') ?? (Number(settings.get('SBD_WATCHDOG_TIMEOUT')) || SBD_WATCHDOG_S);
  const [, sign, amount, unit] =
    /^(-?)(\d+)\s*(ms|m)?/.exec(configuration.option('stonith-watchdog-timeout') ?? '') ?? [];
  const disklessS = sign ? 2 * watchdogS : Number(amount) * (unit === 'ms' ? 0.001 : unit === 'm' ? 60 : 1);
  const fenceS = numberIn(header, '\\(msgwait\\) *:') ?? disklessS;
  const watchdog = settings.get('SBD_WATCHDOG_DEV') || '/dev/watchdog';
  return { watchdog, watchdogMs: 1000 * watchdogS, fenceMs: 1000 * fenceS || undefined };
}

/** A remote node has no Corosync. What cannot be read is left out of the report. */
function answerOf(tool: string, args: readonly string[]): Promise<string> {
  return runTool(tool, args).then(
    ({ stdout }) => stdout,
    () => '',
  );
}

function numberIn(text: string, pattern: string): number | undefined {
  const [, digits] = new RegExp(`${pattern} *(\\d+)`).exec(text) ?? [];
  return digits === undefined ? undefined : Number(digits);
}

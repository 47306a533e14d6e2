// The flags that `import` and `run` share. They override the configuration file.
import type { Command } from 'commander';
import { MmpError } from '../base/errors.ts';
import { parseDuration, parsePoolName } from '../base/values.ts';
import { configPath, loadConfig, settingsFor } from '../settings/config/load.ts';
import { importRequestOf } from '../settings/import-request.ts';
import type { Parameter } from '../settings/parameters.ts';
import { POOL_PARAMETERS } from '../settings/pool-parameters.ts';
import type { ImportRequest } from '../settings/request.ts';

type TextFlag = 'failmode' | 'interval' | 'gate' | 'suspendTimeout' | 'watchdog' | 'onGateFailure' | 'ownerWait';

export interface ImportFlags extends Partial<Record<TextFlag | 'deviceWait' | 'timeout' | 'guid', string>> {
  readonly device?: string[];
  readonly readOnly?: boolean;
  readonly exclusive?: boolean;
  readonly missingOk?: boolean;
  readonly acceptRollback?: boolean;
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export const DEVICE_FLAG = [
  '-d, --device <path>',
  'where to look: a device, an image file, a folder or a glob (repeats; default: as in mmp.yaml)',
  collect,
] as const;

export function withImportFlags(command: Command): Command {
  return command
    .option(...DEVICE_FLAG)
    .option('--failmode <mode>', 'after a fault: continue (default), wait or panic')
    .option('--interval <ms>', "the heartbeat interval (default: the pool's)")
    .option('--gate <kind>', 'what stops writes: auto (default), dm, fs or none')
    .option('--suspend-timeout <seconds>', 'how long a suspension may last; 0 is for ever (default: 60)')
    .option('--watchdog <device>', 'reset this node if the gate cannot be closed')
    .option('--on-gate-failure <action>', 'if the gate does not close in time: report (default) or panic')
    .option('--owner-wait <seconds>', 'keep watching a live owner for this long, in case it lets go')
    .option('--device-wait <seconds>', 'wait this long for disks that are not there yet (default: 0)')
    .option('--timeout <seconds>', 'give up if the import cannot finish within this')
    .option('--guid <guid>', 'pick one of several pools with this name')
    .option(
      '--exclusive',
      'have a shared pool alone, as for mkfs or fsck: needs all other owners gone, and keeps them out',
    )
    .option('--missing-ok', 'go on without a quorum; a node that sees only the missing devices is not noticed')
    .option('--accept-rollback', 'use a member that has gone back in time, although no other has its data');
}

export async function importRequest(name: string, flags: ImportFlags, deed = 'import'): Promise<ImportRequest> {
  const pool = parsePoolName(name);
  const given = <T>(flag: string, text: string | undefined, { parse }: Parameter<T>): T | undefined =>
    text === undefined ? undefined : parse(flag, text.trim());
  const timeoutMs = flags.timeout === undefined ? undefined : parseDuration('--timeout', flags.timeout, 's');
  const request = await importRequestOf({
    pool,
    devices: flags.device,
    read_only: flags.readOnly,
    failmode: given('--failmode', flags.failmode, POOL_PARAMETERS.failmode),
    heartbeat_interval: given('--interval', flags.interval, POOL_PARAMETERS.heartbeat_interval),
    gate: given('--gate', flags.gate, POOL_PARAMETERS.gate),
    suspend_timeout: given('--suspend-timeout', flags.suspendTimeout, POOL_PARAMETERS.suspend_timeout),
    watchdog: given('--watchdog', flags.watchdog, POOL_PARAMETERS.watchdog),
    on_gate_failure: given('--on-gate-failure', flags.onGateFailure, POOL_PARAMETERS.on_gate_failure),
    owner_wait: given('--owner-wait', flags.ownerWait, POOL_PARAMETERS.owner_wait),
    device_wait: given('--device-wait', flags.deviceWait, POOL_PARAMETERS.device_wait),
    guid: given('--guid', flags.guid, POOL_PARAMETERS.guid),
  });
  requireDevices(`cannot ${deed} ${pool}`, request.devices);
  const { exclusive, missingOk, acceptRollback } = flags;
  if (exclusive && request.readOnly)
    throw new MmpError('usage', 'a read-only import takes no place, so it cannot be --exclusive.');
  return { ...request, timeoutMs, exclusive, missingOk, acceptRollback };
}

/** Where to look for a pool's disks: as -d says, or else the configuration file. */
export async function devicesOf(pool: string, flags: { device?: readonly string[] }): Promise<readonly string[]> {
  const devices = flags.device ?? settingsFor(await loadConfig(), pool).devices ?? [];
  requireDevices(`cannot find ${pool}`, devices);
  return devices;
}

function requireDevices(context: string, devices: readonly string[]): void {
  if (devices.length > 0 && !devices.includes('')) return;
  throw new MmpError('usage', `${context}: say where its devices are, with -d PATH or in ${configPath()}.`);
}

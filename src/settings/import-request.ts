// The one place where an import's settings are completed: from the node's configuration file, then by the defaults.
import { loadConfig, settingsFor } from './config/load.ts';
import type { Settings } from './config/parse.ts';
import { DEFAULT_GATE, tunablesOf } from './pool-parameters.ts';
import type { ImportRequest } from './request.ts';

export async function importRequestOf({
  pool,
  read_only: readOnly,
  ...given
}: Settings & { pool: string; read_only?: boolean }): Promise<ImportRequest> {
  const settings = settingsFor(await loadConfig(), pool, given);
  return {
    ...tunablesOf(settings),
    pool,
    devices: settings.devices ?? [],
    gate: settings.gate ?? DEFAULT_GATE,
    watchdog: settings.watchdog || undefined,
    ownerWaitMs: settings.owner_wait,
    deviceWaitMs: settings.device_wait,
    guid: settings.guid,
    readOnly: readOnly || undefined,
  };
}

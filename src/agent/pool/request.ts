// The one place where start, reload-agent and validate-all fill in what the resource does not set.
import type { ImportRequest } from '../../holder/messages.ts';
import { DEFAULT_GATE, type PoolParameters, tunablesOf } from './parameters.ts';

export function importRequestOf(parameters: PoolParameters): ImportRequest {
  return {
    ...tunablesOf(parameters),
    pool: parameters.pool,
    devices: parameters.devices,
    gate: parameters.gate ?? DEFAULT_GATE,
    watchdog: parameters.watchdog || undefined,
    ownerWaitMs: parameters.owner_wait,
    guid: parameters.guid,
  };
}

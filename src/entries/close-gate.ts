// Closes the gate of the pool that is named, if its helper has died. systemd runs it whenever a helper ends, and so
// does a monitor that finds no working holder. After an upgrade the caller is of an earlier release: keep its name.
import { setTimeout as sleep } from 'node:timers/promises';
import { parsePoolName } from '../base/values.ts';
import { openLog } from '../linux/log.ts';
import { secureGate } from '../operations/secure-gate.ts';

const FLUSH_TIMEOUT_MS = 1000;

const pool = parsePoolName(process.argv[2] ?? '');
const log = openLog(pool);
void secureGate(pool, log.logger).then(async (outcome) => {
  await Promise.race([log.flush(), sleep(FLUSH_TIMEOUT_MS)]);
  process.exit(outcome === 'failed' ? 1 : 0);
});

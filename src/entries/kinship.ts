// Reads the disks for the pool agent, and prints whether the pool that is held here is the one that it asks about.
import { readFileSync, writeSync } from 'node:fs';
import { withHelper } from '../linux/helper.ts';
import { kinshipOnDisks, type KinshipQuestion } from '../disks/kinship.ts';
import { loadConfig, settingsFor } from '../settings/config/load.ts';

const { query, held } = JSON.parse(readFileSync(0, 'utf8')) as KinshipQuestion;

// A failure prints nothing, which the agent takes for "unknown".
void withHelper(async (helper) => {
  const guid = query.guid ?? settingsFor(await loadConfig(), query.pool).guid;
  writeSync(1, await kinshipOnDisks(helper, { query: { ...query, guid }, held }));
});

// One node of races.slow.test.ts. It holds many pools in one process, so that a race costs no start of a program.
import { failureOf, messageOf } from '../../../src/base/errors.ts';
import { discover } from '../../../src/disks/discover.ts';
import { Helper } from '../../../src/linux/helper.ts';
import { realWorld } from '../../../src/linux/world.ts';
import { create } from '../../../src/operations/create.ts';
import { perform } from '../../../src/operations/lifecycle/perform.ts';
import { importPool } from '../../../src/protocol/open-pool.ts';
import { parseSpec } from '../../../src/settings/pool-spec.ts';

const INTERVAL_MS = 1000;
const started = Helper.start();
const claimedPools = new Map();

const moves = {
  create: (pool, words, options) => create(pool, parseSpec(words), { ...options, intervalMs: INTERVAL_MS }),
  async import(pool, devices) {
    const helper = await started;
    const { config, disks } = await discover(helper, { pool, devices }, { writable: true });
    const { ownership } = await importPool(realWorld(), disks, config);
    claimedPools.set(pool, { ownership, helper, specs: new Set(devices) });
  },
  add: (pool, words, options) => perform(claimedPools.get(pool), { kind: 'add', spec: parseSpec(words) }, options),
  activate: (pool, [member, path], options) =>
    perform(claimedPools.get(pool), { kind: 'replace', member, device: { path } }, options),
};

process.on('message', async ({ id, move, pool, words }) => {
  let claimed = false;
  function onProgress({ phase }) {
    claimed ||= phase === 'claiming';
    if (phase === 'waiting') process.send({ id, waiting: true });
  }
  try {
    await moves[move](pool, words, { onProgress });
    process.send({ id, claimed });
  } catch (error) {
    process.send({ id, claimed, failure: failureOf(error), message: messageOf(error) });
  }
});
process.on('disconnect', () => process.exit(0));

// One node of races.test.ts. It holds many pools in one process, so that a race costs no start of a program.
import { discover } from '../../src/devices/discover.ts';
import { Helper } from '../../src/devices/helper.ts';
import { realWorld } from '../../src/devices/world.ts';
import { failureOf, messageOf } from '../../src/errors.ts';
import { perform } from '../../src/lifecycle/perform.ts';
import { create } from '../../src/pool/create.ts';
import { parseSpec } from '../../src/pool/spec.ts';
import { importPool } from '../../src/protocol/import-pool.ts';

const INTERVAL_MS = 1000;
const started = Helper.start();
const sites = new Map();

const moves = {
  create: (pool, words, options) => create(pool, parseSpec(words), { ...options, intervalMs: INTERVAL_MS }),
  async import(pool, devices) {
    const helper = await started;
    const { config, disks } = await discover(helper, { pool, devices }, { writable: true });
    const { tenure } = await importPool(realWorld(), disks, config);
    sites.set(pool, { tenure, helper, specs: new Set(devices) });
  },
  add: (pool, words, options) => perform(sites.get(pool), { kind: 'add', spec: parseSpec(words) }, options),
  activate: (pool, [member, path], options) =>
    perform(sites.get(pool), { kind: 'replace', member, device: { path } }, options),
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

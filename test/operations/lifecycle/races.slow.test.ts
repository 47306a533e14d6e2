import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { rmSync } from 'node:fs';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { scan } from '../../../src/disks/scan.ts';
import { Helper } from '../../../src/linux/helper.ts';
import { packageFile } from '../../../src/linux/paths.ts';
import { makeImage } from '../../support/loop.ts';
import { testScope } from '../../support/test-scope.ts';

const LANES = 20;
const RACES = [
  ...Array(3).fill(['create', 'create']),
  ...Array(2).fill(['create', 'add']),
  ...Array(2).fill(['add', 'add']),
  ...Array(3).fill(['activate', 'activate']),
];

test('two nodes race for one disk 200 times, and never both win', { timeout: 300_000 }, async () => {
  const scope = testScope();
  const nodes = await startRacers(scope);
  const image = () => makeImage(scope, { sizeMiB: 2 });
  const races = [];

  // After a collision both nodes wait for seconds. Only those waits overlap, so a slow machine is not swamped.
  let queue = Promise.resolve();
  const inTurn = (job) => (queue = queue.then(job));
  async function lane(number) {
    const [spares, own] = [[image(), image(), image()], nodes.map(image)];
    const pools = nodes.map((_, side) => `pool-${number}-${side}`);
    await inTurn(async () => {
      for (const [side, node] of nodes.entries()) {
        expect((await node('create', pools[side], [own[side], 'spare', ...spares])).message).toBeUndefined();
        expect((await node('import', pools[side], [own[side]])).message).toBeUndefined();
      }
    });
    for (const moves of RACES) {
      const disk = moves[0] === 'activate' ? spares.pop() : image();
      const names = moves.map((move, side) => (move === 'create' ? `new-${side}` : pools[side]));
      let running;
      await inTurn(() => {
        const runs = moves.map((move, side) =>
          nodes[side](move, names[side], move === 'activate' ? [own[side], disk] : [disk]),
        );
        running = Promise.all(runs);
        return Promise.all(runs.map((run) => Promise.race([run, run.waiting])));
      });
      races.push({ moves, disk, names, results: await running });
    }
  }
  await Promise.all(Array.from({ length: LANES }, (_, number) => lane(number)));

  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  for (const { disk, names, results } of races) {
    const winners = names.filter((_, side) => !results[side].failure);
    const [{ label }] = (await scan(helper, [disk])).devices;
    expect(winners.length, JSON.stringify(results)).toBeLessThan(2);
    // Only a machine that is too busy to keep a lease leaves a race without a winner.
    if (winners.length === 1) expect(label.config.name).toBe(winners[0]);
    else expect(JSON.stringify(results)).toMatch(/suspended|stalled|in time|no answer/);
  }
  const count = (accepts) => races.filter(({ results }) => accepts(results)).length;
  const won = count((results) => results.some(({ failure }) => !failure));
  const close = count((results) => results.every(({ claimed }) => claimed));
  console.log(`${races.length} races: ${won} had a winner, and in ${close} both nodes began a claim`);
  expect([races.length, won > 0, close > 0]).toEqual([200, true, true]);
});

async function startRacers(scope) {
  // The bundle has to lie in the package, to find the helper.
  const outfile = packageFile(`build/racer-${process.pid}.cjs`);
  await build({
    entryPoints: [packageFile('test/operations/lifecycle/racer.ts')],
    outfile,
    bundle: true,
    platform: 'node',
  });
  scope.defer(() => rmSync(outfile));
  return ['node-a', 'node-b'].map((name) => {
    const child = fork(outfile, { env: { ...process.env, MMP_NODE_NAME: name }, execArgv: [] });
    const exited = once(child, 'exit');
    scope.defer(() => (child.kill(), exited));
    const replies = new EventEmitter().setMaxListeners(0);
    child.on('message', (reply) => replies.emit(`${reply.waiting ? 'waiting' : 'done'} ${reply.id}`, reply));
    let lastId = 0;
    return (move, pool, words) => {
      const id = ++lastId;
      child.send({ id, move, pool, words });
      const done = once(replies, `done ${id}`).then(([reply]) => reply);
      return Object.assign(done, { waiting: once(replies, `waiting ${id}`) });
    };
  });
}

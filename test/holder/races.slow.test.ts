// Real holders, each with its own helper, that are all handed the same import at the same moment.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { DEFAULT_TUNABLES } from '../../src/settings/request.ts';
import { importArgs, makeNode } from '../support/node.ts';
import { makePool } from '../support/pool.ts';
import { testScope } from '../support/test-scope.ts';

const HOLDER = fileURLToPath(new URL('../../dist/holder.cjs', import.meta.url));
const RACES = 100;
const LANES = 5;

test.each(['clean', 'crashed'])(
  `${RACES} races of two and three holders for a %s pool each have one winner`,
  { timeout: 900_000 },
  async (start) => {
    const scope = testScope();
    const { images, a } = await makePool(scope, 'mirror D D', { intervalMs: 200 });
    if (start === 'crashed') {
      await a.ok(...importArgs(images));
      await a.crash();
    }
    const outcomes = [];
    let started = 0;
    async function lane() {
      const nodes = ['a', 'b', 'c'].map((letter) => makeNode(scope, `node-${letter}`));
      while (started < RACES) outcomes.push(await race(scope, images, nodes.slice(0, 2 + (started++ % 2))));
    }
    await Promise.all(Array.from({ length: LANES }, lane));

    const tally = {};
    for (const outcome of outcomes) tally[outcome] = (tally[outcome] ?? 0) + 1;
    expect(tally).toEqual({ 'busy online': RACES / 2, 'busy busy online': RACES / 2 });
  },
);

async function race(scope, templates, nodes) {
  const folder = scope.path('race');
  mkdirSync(folder);
  templates.forEach((template, at) => copyFileSync(template, `${folder}/${at}`));
  const request = { ...DEFAULT_TUNABLES, pool: 'tank', devices: [folder], gate: 'none', intervalMs: 1000 };
  const holders = nodes.map(({ env }) =>
    spawn(process.execPath, [HOLDER], { env, stdio: ['pipe', 'pipe', 'inherit'] }),
  );
  const exits = holders.map((holder) => once(holder, 'exit'));
  for (const holder of holders) holder.stdin.write(`${JSON.stringify(request)}\n`);
  try {
    return (await Promise.all(holders.map(outcomeOf))).sort().join(' ');
  } finally {
    // A holder that was never told to stay exports when its input ends.
    for (const holder of holders) holder.stdin.destroy();
    await Promise.all(exits);
    rmSync(folder, { recursive: true });
  }
}

async function outcomeOf(holder) {
  for await (const line of createInterface({ input: holder.stdout })) {
    const { result, error } = JSON.parse(line);
    if (result) return result.state;
    if (error) return error.failure === 'busy' ? 'busy' : error.message;
  }
  return 'no answer';
}

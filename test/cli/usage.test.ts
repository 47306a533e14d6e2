import { execa } from 'execa';
import { expect, test } from 'vitest';
import { hasTool } from '../support/loop.ts';
import { importArgs, makeNodes, MMPCTL } from '../support/node.ts';
import { makePool } from '../support/pool.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

test.each([
  ['improt', /Did you mean import/],
  ['import tank', /-d PATH/],
  ['import ../tank -d /absent', /pool name/],
  ['import tank -d /absent --failmode explode', /--failmode must be one of continue, wait, panic/],
  ['import tank -d /absent --interval 99', /from 100 ms to 10 min/],
  ['import tank -d /absent --gate', /argument missing/],
  ['create tank cache /absent', /needs a data device/],
  [`create ${'x'.repeat(65)} /absent`, /up to 64/],
  ['status tank extra', /too many arguments/],
])('mmpctl %s is wrong usage', async (line, cause) => {
  const [a] = makeNodes(testScope(), 1);
  expect(await a.run(...line.split(' '))).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(cause) });
});

test('a pool that is not here is exported, and only check minds', async () => {
  const [a] = makeNodes(testScope(), 1);
  expect(await a.status()).toMatchObject({ state: 'exported', devices: [] });
  expect(await a.json('status')).toEqual({ pools: [], alarms: [] });
  expect(await a.json('export', 'tank')).toMatchObject({ wasHeld: false });
  expect(await a.run('check', 'tank')).toMatchObject({ code: 1, stderr: expect.stringContaining('not imported') });
});

test('a wrong pool name is answered with the names that are there', async () => {
  const { images, a } = await makePool(testScope());
  const { code, stderr } = await a.run(...importArgs(images, [], 'tnak'));
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no such pool.*They hold tank/)]);
});

testIf({ script: hasTool('script') })('a wait shows its progress on a terminal, and only there', async () => {
  const { images, a, b } = await makePool(testScope(), 'D');
  await a.ok(...importArgs(images));
  await a.crash();
  expect((await b.run('inspect', ...images)).stderr).toBe('');
  const command = [process.execPath, MMPCTL, ...importArgs(images)].map((word) => `'${word}'`).join(' ');
  const { stdout } = await execa('script', ['-qec', command, '/dev/null'], { env: b.env });
  expect(stdout).toMatch(/waiting for a heartbeat from node-a: \d\.\d s left/);
});

// Two nodes with different builds on one disk: never two owners.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { eventually } from '../support/node.ts';
import type { Scope } from '../support/scope.ts';
import type { Build } from './builds.ts';
import { crash, freeze, INTERVAL_MS, makeDisks, makeHost } from './host.ts';
import { testBothWays } from './suite.ts';

const IN_USE = 16;

async function twoNodes(scope: Scope, first: Build, second: Build) {
  const [a, b] = [makeHost(scope, 'node-a').using(first), makeHost(scope, 'node-b').using(second)];
  const [disk] = makeDisks(scope, 1);
  await a.ok('create', 'tank', `--interval=${INTERVAL_MS}`, disk);
  return { a, b, disk, importing: ['import', 'tank', '--gate=none', '-d', disk] };
}

testBothWays('a live owner is respected, and its crash is waited out', {}, async (scope, first, second) => {
  const { a, b, disk, importing } = await twoNodes(scope, first, second);
  const holder = await a.json(...importing);
  expect(await b.run(...importing)).toMatchObject({ code: IN_USE, stderr: expect.stringContaining('node-a') });
  expect(await b.run('create', 'other', '--force', disk)).toMatchObject({ code: IN_USE });
  expect(await b.run('labelclear', '--force', disk)).toMatchObject({ code: IN_USE });
  expect(await b.agent('pool', 'start', { pool: 'tank', devices: disk, gate: 'none' })).toMatchObject({ code: 1 });
  expect(await a.json('check', 'tank')).toMatchObject({ state: 'online', openId: holder.openId });

  await crash(holder);
  const successor = await b.json(...importing);
  expect(successor).toMatchObject({ state: 'online', unclean: true, previousOwner: { node: 'node-a' } });
  // The dead owner's lease and the time that its gate had to close.
  expect(successor.waitedMs).toBeGreaterThanOrEqual(4 * INTERVAL_MS);
  await a.ok('export', 'tank');
  expect(await a.run(...importing)).toMatchObject({ code: IN_USE, stderr: expect.stringContaining('node-b') });
});

testBothWays('an owner that wakes after a takeover faults, and writes nothing', {}, async (scope, first, second) => {
  const { a, b, disk, importing } = await twoNodes(scope, first, second);
  const thaw = freeze(scope, (await a.json(...importing)).pid);
  await b.ok(...importing);
  // With the successor gone, any change to the disk would be the old owner's.
  await b.ok('export', 'tank');
  const before = readFileSync(disk);
  thaw();
  await eventually(async () => (await a.json('status', 'tank')).state === 'faulted');
  expect(await a.run('clear', 'tank')).toMatchObject({ code: IN_USE });
  await a.ok('export', 'tank');
  expect(readFileSync(disk).equals(before)).toBe(true);
});

testBothWays('of two imports at once, one wins', {}, async (scope, first, second) => {
  const { a, b, importing } = await twoNodes(scope, first, second);
  const outcomes = await Promise.all([a.run(...importing), b.run(...importing)]);
  expect(outcomes.map(({ code }) => code).sort()).toEqual([0, IN_USE]);
  const checks = await Promise.all([a.run('check', 'tank'), b.run('check', 'tank')]);
  expect(checks.map(({ code }) => code === 0)).toEqual(outcomes.map(({ code }) => code === 0));
});

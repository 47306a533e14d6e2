// A release that knows neither places nor evictions must never open a pool that depends on them.
import { readFileSync, rmSync } from 'node:fs';
import pLimit from 'p-limit';
import { expect } from 'vitest';
import { makeImage } from '../support/loop.ts';
import type { Scope } from '../support/scope.ts';
import { type Build, thisTree } from './builds.ts';
import { copiesOf, type CrashPoint, crashPointsOfSet } from './crash-points.ts';
import { deviceFlags, INTERVAL_MS, makeHost, type Programs } from './host.ts';
import { testReleases } from './suite.ts';

const IN_USE = 16;
const TOO_OLD = 'that this release lacks. Upgrade ocf-mmp.';
/** A crash point mostly waits for the dead changer's lease. */
const sideBySide = pLimit(12);

const importing = (disks: readonly string[]) => ['import', 'tank', '--gate=none', ...deviceFlags([...disks])];

function twoNodes(scope: Scope, release: Build): [Programs, Programs] {
  return [makeHost(scope, 'node-a').using(thisTree), makeHost(scope, 'node-b').using(release)];
}

async function makePool(scope: Scope, mmp: Programs, owners: number): Promise<string[]> {
  const disks = Array.from({ length: 3 }, () => makeImage(scope, { sizeMiB: 2 }));
  const spec = ['mirror', disks[0], disks[1], 'witness', disks[2]];
  await mmp.ok('create', 'tank', `--owners=${owners}`, `--interval=${INTERVAL_MS}`, ...spec);
  return disks;
}

function everyViewOf([a, b, c]: readonly string[]): string[][] {
  return [[a, b, c], [a, b], [a, c], [b, c], [a], [b], [c]];
}

async function expectRefusal(released: Programs, disks: string[]): Promise<void> {
  const before = disks.map((disk) => readFileSync(disk));
  for (const seen of everyViewOf(disks)) {
    await expect(released.ok(...importing(seen), '--missing-ok')).rejects.toThrow(TOO_OLD);
  }
  expect(disks.every((disk, at) => readFileSync(disk).equals(before[at]))).toBe(true);
}

testReleases('it refuses a shared pool whichever disks it sees, until owners=1', {}, async (scope, release) => {
  const [present, released] = twoNodes(scope, release);
  const disks = await makePool(scope, present, 2);
  await expectRefusal(released, disks);
  await present.ok('set', 'owners=1', 'tank', ...deviceFlags(disks));
  expect(await released.json(...importing(disks))).toMatchObject({ state: 'online', unclean: false });
  await released.ok('export', 'tank');
  await present.ok('set', 'owners=2', 'tank', ...deviceFlags(disks));
  await expectRefusal(released, disks);
});

testReleases('it refuses a pool with an evicted node, until that is let in again', {}, async (scope, release) => {
  const [present, released] = twoNodes(scope, release);
  const disks = await makePool(scope, present, 1);
  await present.ok('evict', 'tank', 'node-b', ...deviceFlags(disks));
  await expectRefusal(released, disks);
  await present.ok('readmit', 'tank', 'node-b', ...deviceFlags(disks));
  expect(await released.json(...importing(disks))).toMatchObject({ state: 'online' });
});

for (const [from, to] of [
  [1, 2],
  [2, 1],
]) {
  testReleases(`never two owners after a crash between owners=${from} and ${to}`, {}, async (scope, release) => {
    const original = await makePool(scope, twoNodes(scope, release)[0], from);
    const points = await crashPointsOfSet(scope, original, 'owners', `${to}`);
    // The labels name these paths.
    for (const disk of original) rmSync(disk);
    const results = await Promise.allSettled([
      ...points.flatMap((point) => (point.isFirstCopy ? sideBySide(treeFirst, scope, release, point) : [])),
      ...points.map((point) => sideBySide(releaseFirst, scope, release, point)),
    ]);
    const outcomes = results.map((result) => (result.status === 'fulfilled' ? result.value : `${result.reason}`));
    expect(new Set(outcomes)).toEqual(new Set(['it is kept out', 'it refuses', 'it owns the pool']));
  });
}

/** The release gets the disks that it can read, and so does not see that a change has begun on the others. */
async function releaseFirst(scope: Scope, release: Build, point: CrashPoint): Promise<string> {
  const [present, released] = twoNodes(scope, release);
  const disks = copiesOf(scope, point.disks);
  for (let seen = disks; seen.length > 0;) {
    const { code, stderr } = await released.run(...importing(seen));
    if (code === 0) {
      const refusal = { code: IN_USE, stderr: expect.stringContaining('in use by node-b') };
      expect(await present.run(...importing(disks)), point.what).toMatchObject(refusal);
      await released.ok('check', 'tank');
      await released.ok('export', 'tank');
      return 'it owns the pool';
    }
    expect(stderr, point.what).toMatch(seen === disks ? TOO_OLD : /voting devices usable|Upgrade ocf-mmp/);
    const readable = seen.filter((disk) => !stderr.includes(`${disk}: it needs features`));
    seen = readable.length < seen.length ? readable : [];
  }
  return 'it refuses';
}

async function treeFirst(scope: Scope, release: Build, point: CrashPoint): Promise<string> {
  const [present, released] = twoNodes(scope, release);
  const disks = copiesOf(scope, point.disks);
  const { sharing } = await present.json(...importing(disks));
  for (const seen of everyViewOf(disks).slice(1, 4)) {
    const { stderr } = await released.run(...importing(seen));
    expect(stderr, point.what).toMatch(sharing ? TOO_OLD : /in use by node-a|Upgrade ocf-mmp/);
  }
  await present.ok('check', 'tank');
  await present.ok('export', 'tank');
  return 'it is kept out';
}

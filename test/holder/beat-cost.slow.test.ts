// What a heartbeat costs the disk, counted at the disk.
import { expect } from 'vitest';
import { MAX_OWNERS } from '../../src/protocol/config.ts';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { makeImage } from '../support/loop.ts';
import { eventually, importArgs, makeNode } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const test = testIf({ fuse: canFault });
const BEATS = 5;

test('a beat has as many reads and writes beside 15 other owners as alone', async () => {
  const scope = testScope();
  const image = makeImage(scope, { sizeMiB: 4 });
  const disk = await faultyDisk(scope, image);
  const [first, ...others] = Array.from({ length: MAX_OWNERS }, (_, at) => makeNode(scope, `node-${at}`));
  const seesOwners = (count) =>
    first.until(({ sharing }) => sharing.occupants.filter(({ state }) => state === 'live').length === count);
  await first.ok('create', 'tank', `--owners=${MAX_OWNERS}`, '--interval=2000', image);
  await first.ok(...importArgs([disk.path]));
  await seesOwners(1);
  const alone = await costOfBeats(first, disk);

  for (const node of others) await node.ok(...importArgs([image]));
  await seesOwners(MAX_OWNERS);
  expect(await costOfBeats(first, disk)).toEqual(alone);
  expect(alone).toMatchObject({ writes: 1 });
  expect(alone.reads).toBeGreaterThanOrEqual(1);
});

/**
 * From one beat's write to the next. Each is held for a moment, so that no count catches a beat halfway. The median
 * leaves out the check of the labels that follows every tenth beat.
 */
async function costOfBeats(node, disk) {
  const counts = [];
  while (counts.length <= BEATS) {
    await disk.hangWrites();
    await eventually(disk.waiting);
    counts.push({ reads: await disk.reads(), writes: await disk.writes(), sectors: await disk.writtenSectors() });
    await disk.ok();
  }
  expect(await node.status()).toMatchObject({ state: 'online', suspensions: 0 });
  const costs = (what) => counts.slice(1).map((count, at) => count[what] - counts[at][what]);
  const median = (what) => costs(what).sort((one, other) => one - other)[(BEATS - 1) / 2];
  return Object.fromEntries(Object.keys(counts[0]).map((what) => [what, median(what)]));
}

// A pool that one build has written is the same pool to the other, so a cluster can be upgraded node by node.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { forgeLabels, packed } from '../support/forge.ts';
import { canLoop, MIB, tool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { thisTree } from './builds.ts';
import {
  crash,
  deviceFlags,
  INTERVAL_MS,
  type Json,
  makeDisks,
  makeHost,
  type Programs,
  uniquePoolName,
  zfsMirror,
} from './host.ts';
import { testBothWays, testReleases } from './suite.ts';

interface Layout {
  readonly disks: number;
  spec(disks: string[]): string[];
  /** What happens to the pool after its first import. */
  history?(mmp: Programs, disks: string[]): Promise<void>;
  /** Some of its properties afterwards. */
  readonly properties: object;
}

const LAYOUTS: Record<string, Layout> = {
  'a wrapped and a beside member': {
    disks: 3,
    spec: ([wrapped, labels, data]) => [wrapped, `${labels}=${data}`],
    properties: { members: 2 },
  },
  'a mirror with a witness, a raidz, a log, a cache and a spare': {
    disks: 10,
    spec: ([a, b, c, d, e, f, log, cache, witness, spare]) =>
      [
        ['mirror', a, b],
        ['raidz2', c, d, e, f],
        ['log', log, 'cache', cache, 'witness', witness, 'spare', spare],
      ].flat(),
    properties: { members: 9, spares: 1 },
  },
  'changed properties, an offline leg and a spare at work': {
    disks: 5,
    spec: ([a, b, c, , spare]) => ['mirror', a, b, c, 'spare', spare],
    async history(mmp, [a, b, c, added, spare]) {
      for (const property of ['interval=1800', 'autospare=off', 'comment=Gestell fünf', 'site:rack=4']) {
        await mmp.ok('set', property, 'tank');
      }
      await mmp.ok('attach', 'tank', a, added);
      await mmp.ok('replace', 'tank', b, spare);
      await mmp.ok('offline', 'tank', c);
    },
    properties: { interval: 1800, autospare: 'off', comment: 'Gestell fünf', 'site:rack': '4' },
  },
  'the record of an owner that crashed': {
    disks: 1,
    spec: (disks) => disks,
    async history(mmp, disks) {
      await crash(await mmp.json('status', 'tank'));
      await mmp.ok('export', 'tank');
      await mmp.ok('import', 'tank', '--gate=none', ...deviceFlags(disks));
    },
    properties: { last_unclean: expect.stringContaining('node-a') },
  },
};

for (const [name, layout] of Object.entries(LAYOUTS)) {
  testBothWays(name, {}, async (scope, first, second) => {
    const [writer, reader] = [makeHost(scope, 'node-a').using(first), makeHost(scope, 'node-b').using(second)];
    const disks = makeDisks(scope, layout.disks);
    const where = deviceFlags(disks);
    /** This tree may show more than the release. */
    async function expectSame(look: (mmp: Programs) => Promise<Json>): Promise<Json> {
      const [written, read] = [await look(writer), await look(reader)];
      const [present, released] = first === thisTree ? [written, read] : [read, written];
      expect(present).toMatchObject(released);
      return read;
    }
    await writer.ok('create', 'tank', `--interval=${INTERVAL_MS}`, ...layout.spec(disks));
    await writer.ok('import', 'tank', '--gate=none', ...where);
    await layout.history?.(writer, disks);
    await writer.ok('export', 'tank');

    const { pools } = await expectSame((mmp) => mmp.json('get', 'all', 'tank', ...where));
    expect(pools).toMatchObject([{ state: 'exported', ...layout.properties }]);
    await expectSame((mmp) => mmp.json('inspect', '--no-wait', ...disks));
    await expectSame(async (mmp) => {
      const status = await mmp.json('import', 'tank', '--gate=none', ...where);
      await mmp.ok('export', 'tank');
      return lastingPart(status);
    });

    await reader.ok('set', 'site:row=9', 'tank', ...where);
    const changed = await writer.json('get', 'all', 'tank', ...where);
    expect(changed.pools).toMatchObject([{ guid: pools[0].guid, 'site:row': '9', ...layout.properties }]);
  });
}

/** What a status says of the pool, and not of one import. An import may raise the generation. */
function lastingPart({ guid, state, intervalMs, unclean, lastUnclean, spares, devices }: Json): Json {
  const fields = ['path', 'guid', 'state', 'group', 'class', 'layout', 'spareFor'];
  const members = devices.map((device: Json) => fields.map((field) => device[field]));
  return { guid, state, intervalMs, unclean, lastUnclean, spares, members };
}

testReleases('its members gain the signature in place, and it still imports them', {}, async (scope, release) => {
  const [present, released] = [makeHost(scope, 'node-a').using(thisTree), makeHost(scope, 'node-b').using(release)];
  const [disk] = makeDisks(scope, 1);
  await released.ok('create', 'tank', `--interval=${INTERVAL_MS}`, disk);
  await present.ok('import', 'tank', '--gate=none', '-d', disk);
  await eventually(() => readFileSync(disk).toString('latin1', 0, 8) === 'mpoolDev');
  await present.ok('export', 'tank');
  expect(await released.json('import', 'tank', '--gate=none', '-d', disk)).toMatchObject({ state: 'online' });
  expect(tool('blkid', ['--probe', '-s', 'LABEL', '--output', 'value', disk])).toBe('ocf-mmp');
});

testBothWays('an adopted ZFS pool', { loop: canLoop }, async (scope, first, second) => {
  const disks = zfsMirror(scope);
  const where = deviceFlags(disks.map((disk) => `${disk}p9`));
  const [writer, reader] = [makeHost(scope, 'node-a').using(first), makeHost(scope, 'node-b').using(second)];
  await writer.ok('adopt', 'tank', '--yes', `--interval=${INTERVAL_MS}`, ...deviceFlags(disks));
  const written = lastingPart(await writer.json('import', 'tank', '--gate=none', ...where));
  await writer.ok('export', 'tank');
  expect(written).toMatchObject({ state: 'online', members: [expect.anything(), expect.anything()] });
  expect(lastingPart(await reader.json('import', 'tank', '--gate=none', ...where))).toEqual(written);
});

testBothWays('every byte of the data, under the same names', { loop: canLoop }, async (scope, first, second) => {
  const [writer, reader] = [makeHost(scope, 'node-a').using(first), makeHost(scope, 'node-b').using(second)];
  const pool = uniquePoolName();
  const disks = makeDisks(scope, 5);
  const importing = ['import', pool, '--gate=fs', ...deviceFlags(disks)];
  await writer.ok('create', pool, '--interval=3000', disks[0], `${disks[1]}=${disks[2]}`, 'mirror', disks[3], disks[4]);
  const { devices } = await writer.json(...importing);
  const contents = new Map<string, Buffer>();
  for (const { data } of devices) {
    const bytes = randomBytes(Number(tool('blockdev', ['--getsize64', data])));
    expect(bytes.length).toBeGreaterThan(6 * MIB);
    writeFileSync(data, bytes, { flag: 'r+', flush: true });
    contents.set(data, bytes);
  }
  await writer.ok('export', pool);

  await reader.ok(...importing);
  const intact = [...contents].filter(([data, bytes]) => readFileSync(data).equals(bytes)).map(([data]) => data);
  expect(intact).toEqual([0, 1, 2, 3].map((index) => `/dev/mmp/${pool}/${index}`));
});

testReleases('it refuses a pool with reservations, whichever disks it sees', {}, async (scope, release) => {
  const [present, released] = [makeHost(scope, 'node-a').using(thisTree), makeHost(scope, 'node-b').using(release)];
  const disks = makeDisks(scope, 3);
  const where = deviceFlags(disks);
  await present.ok('create', 'tank', `--interval=${INTERVAL_MS}`, 'mirror', disks[0], disks[1], 'witness', disks[2]);
  // Images have no reservations, so `set` would refuse. This has the tree write the labels of such a pool itself.
  for (const disk of disks) forgeLabels(disk, (config) => packed({ ...config, reservation: { tag: 'abcd' } }));
  await present.ok('set', 'comment=reserved', 'tank', ...where);

  const before = disks.map((disk) => readFileSync(disk));
  for (const seen of [disks, disks.slice(1), ...disks.map((disk) => [disk])]) {
    const importing = released.ok('import', 'tank', '--gate=none', '--missing-ok', ...deviceFlags(seen));
    await expect(importing).rejects.toThrow('that this release lacks. Upgrade ocf-mmp.');
  }
  expect(disks.every((disk, at) => readFileSync(disk).equals(before[at]))).toBe(true);

  await present.ok('set', 'reservation=off', 'tank', ...where);
  expect(await released.json('import', 'tank', '--gate=none', ...where)).toMatchObject({ state: 'online' });
});

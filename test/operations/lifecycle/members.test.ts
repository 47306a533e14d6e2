import { truncateSync, writeFileSync } from 'node:fs';
import { test } from 'vitest';
import { MIB } from '../../support/loop.ts';
import { importArgs } from '../../support/node.ts';
import { bench, digest, INTERVAL, layoutOf, refused } from './support.ts';

test.concurrent('devices join and leave an imported pool, and the next owner finds it so', async (context) => {
  const { expect } = context;
  const { scope, d, a, b, start } = bench(context, 8);
  await start(a, [d[0]]);
  expect(await a.json('attach', 'tank', d[0], d[1])).toMatchObject({ joined: [{ path: d[1] }], left: [], notes: [] });
  await a.ok('add', 'tank', 'mirror', d[2], d[3], 'log', d[4], 'witness', d[5], 'spare', d[6]);
  expect(await a.json('replace', 'tank', d[1], d[7])).toMatchObject({
    joined: [{ path: d[7] }],
    left: [{ path: d[1] }],
  });
  await a.ok('offline', 'tank', 'd0');
  const changed = await a.status();
  expect(layoutOf(changed)).toBe('mirror-0/d0:offline mirror-0/d7 mirror-1/d2 mirror-1/d3 log/d4 witness/d5');
  await refused(a, ['detach', 'tank', d[7]], 1, /no other working device has the data of .*d7/);
  await refused(a, ['attach', '-f', 'tank', d[2], d[3]], 1, /d3 is a member already/);
  await refused(a, ['add', '-f', 'tank', d[6]], 1, /d6 is one of its spares/);
  await refused(a, ['detach', 'tank', d[1]], 1, /d1 is not one of its devices/);

  await a.ok('online', 'tank', changed.devices[0].guid);
  await a.ok('remove', 'tank', 'mirror-1', d[4], d[6]);
  await a.ok('detach', 'tank', d[7]);
  await a.ok('export', 'tank');
  expect(await b.json(...importArgs([scope.folder]))).toSatisfy((it) => layoutOf(it) === 'd0 witness/d5');
  // What has left is free, with no force.
  await a.ok('create', 'other', d[1], d[2], d[3], d[4], d[7]);
});

test.concurrent('an exported pool is changed under a claim, and stays exported', async (context) => {
  const { expect } = context;
  const { d, a, here } = bench(context, 3);
  await a.ok('create', 'tank', ...INTERVAL, d[0]);
  await refused(a, ['attach', 'tank', d[0], d[1]], 1, /not imported on this node.*-d PATH/);
  const { notes } = await a.json('attach', 'tank', '-d', d[0], d[0], d[1]);
  expect(notes).toEqual([expect.stringMatching(/next import has to look at .*d1 too/)]);
  await a.ok('offline', 'tank', ...here, d[1]);
  await a.ok('online', 'tank', ...here, d[1]);
  expect(await a.ok('list', '-H', '-o', 'name,members,state', ...here)).toBe('tank\t2\texported\n');
  expect(layoutOf(await a.json(...importArgs([d[0], d[1]])))).toBe('mirror-0/d0 mirror-0/d1');
});

test.concurrent('the only copy stays until its replacement is final', async (context) => {
  const { expect } = context;
  const { d, a, start } = bench(context, 3);
  await start(a, [d[0]]);
  truncateSync(d[2], 3 * MIB);
  await refused(a, ['replace', 'tank', d[0], d[2]], 1, /d2 is too small/);
  const { left, notes } = await a.json('replace', 'tank', d[0], d[1]);
  expect([left, notes[0]]).toEqual([[], expect.stringContaining(`mmpctl detach tank ${d[0]}`)]);
  await a.ok('detach', 'tank', d[0]);
  expect((await a.status()).devices).toEqual([expect.not.objectContaining({ spareFor: expect.anything() })]);
});

test.concurrent('a leg that was wiped is replaced in place', async (context) => {
  const { expect } = context;
  const { d, a, start } = bench(context, 2);
  await start(a, ['mirror', d[0], d[1]]);
  await refused(a, ['replace', '-f', 'tank', d[1]], 1, /d1 is a member already/);
  writeFileSync(d[1], Buffer.alloc(4 * MIB), { flag: 'r+' });
  const { joined, left } = await a.json('replace', 'tank', d[1]);
  expect([joined[0].path, left[0].path, joined[0].guid === left[0].guid]).toEqual([d[1], d[1], false]);
  expect(layoutOf(await a.until('online'))).toBe('mirror-0/d0 mirror-0/d1');
});

test.concurrent("an exported pool's member joins only by force", async (context) => {
  const { expect } = context;
  const { d, a, b, start } = bench(context, 2);
  await Promise.all([start(a, [d[0]]), b.ok('create', 'other', d[1])]);
  const before = digest(d[1]);
  await refused(a, ['add', 'tank', d[1]], 1, /d1 is a member of the pool other. Use --force/);
  expect(digest(d[1])).toBe(before);
  await a.ok('add', '--force', 'tank', d[1]);
  await refused(b, importArgs([d[1]], [], 'other'), 1, /no such pool/);
});

test.concurrent("a member that is another pool's by now is dropped when it comes online", async (context) => {
  const { expect } = context;
  const { d, a, b, start } = bench(context, 2);
  await start(a, ['mirror', d[0], d[1]]);
  await a.ok('offline', 'tank', d[1]);
  await b.ok('create', '--force', 'other', d[1]);
  const before = digest(d[1]);
  await refused(a, ['online', 'tank', d[1]], 1, /d1 now belongs to another pool.*no longer a member/);
  expect([digest(d[1]), layoutOf(await a.until('online'))]).toEqual([before, 'd0']);
});

test.concurrent('online -e uses a disk that has grown, and the next owner need not wait', async (context) => {
  const { expect } = context;
  const { d, a, b, start } = bench(context, 1);
  await start(a, [d[0]]);
  expect((await a.json('online', '-e', 'tank', d[0])).notes).toEqual([expect.stringContaining('has not grown')]);
  truncateSync(d[0], 8 * MIB);
  expect((await a.json('reopen', 'tank')).notes).toEqual([expect.stringContaining('has grown')]);
  await a.ok('online', '-e', 'tank', d[0]);
  await a.ok('export', 'tank');
  expect(await b.json('get', 'size,state', 'tank', '-d', d[0])).toEqual({
    pools: [{ name: 'tank', size: 6.5 * MIB, state: 'exported' }],
  });
});

test.concurrent('two pools with two shared spares each end with one, and release it clean', async (context) => {
  const { expect } = context;
  const { d, a, b, start } = bench(context, 6);
  await start(a, ['mirror', d[0], d[1], 'spare', d[4], d[5]]);
  await start(b, ['mirror', d[2], d[3], 'spare', d[4], d[5]], 'pond');
  const outcomes = await Promise.all([
    a.json('replace', 'tank', d[1], 'spare'),
    b.json('replace', 'pond', d[3], 'spare'),
  ]);
  const [mine, theirs] = outcomes.map(({ joined }) => joined[0].path);
  expect([mine, theirs].sort()).toEqual([d[4], d[5]]);

  await a.ok('detach', 'tank', mine);
  expect((await a.json('inspect', mine)).devices).toMatchObject([{ content: 'mmp-spare', activity: 'clean' }]);
  await b.ok('export', 'pond');
  await refused(a, ['replace', '-f', 'tank', d[1], theirs], 1, /the pool pond has it/);
  await b.ok('destroy', 'pond', '-d', d[2], '-d', d[3], '-d', theirs);
  await a.ok('replace', 'tank', d[1], theirs);
  await a.ok('detach', 'tank', d[1]);
  expect((await a.status()).spares).toMatchObject([{ path: mine }]);
});

import { copyFileSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { test } from 'vitest';
import { attachLoop, canLoop, MIB } from '../../support/loop.ts';
import { importArgs } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { bench, digest, INTERVAL, layoutOf, refused } from './support.ts';

test.concurrent('a split makes a pool that another node runs at the same time', async (context) => {
  const { expect } = context;
  const { scope, d, a, b, start } = bench(context, 5);
  await start(a, ['mirror', d[0], d[1], 'mirror', d[2], d[3], 'log', d[4]]);
  await refused(a, ['split', 'tank', 'tank'], 1, /a pool named tank already/);
  const { split } = await a.json('split', 'tank', 'half', d[0]);
  const half = await b.json(...importArgs([scope.folder], [], 'half'));
  expect([layoutOf(half), half.guid, half.unclean]).toEqual(['d0 d3', split.guid, false]);
  expect(layoutOf(await a.json('check', 'tank'))).toBe('d1 d2 log/d4');
});

test.concurrent('a copy is refused as ambiguous, until reguid makes it a pool of its own', async (context) => {
  const { expect } = context;
  const { scope, d, a, b, start, here } = bench(context, 2);
  await start(a, [d[0]]);
  copyFileSync(d[0], d[1]);
  await refused(b, importArgs([scope.folder]), 1, /d0 and .*d1 both claim to be the same member.*reguid/);
  await refused(b, ['list', ...here], 1, /cannot show tank: .*both claim/);
  await refused(a, ['remove', 'tank', d[1]], 1, /d1 may be a copy of .*d0/);
  // On the node that runs the original, -d decides which of the two is meant.
  const { guid } = await a.json('reguid', 'tank', '-d', d[1], '--name', 'clone');
  expect((await b.json(...importArgs([scope.folder], [], 'clone'))).guid).toBe(guid);
  expect(await a.ok('list', '-H', '-o', 'name,state,owner', ...here)).toBe(
    'clone\tin-use\tnode-b\ntank\tonline\tnode-a\n',
  );
  const before = (await a.status()).guid;
  await refused(a, ['reguid', 'tank', '--name', 'pond'], 1, /must be exported/);
  expect(new Set([guid, before, (await a.json('reguid', 'tank', '-d', d[0])).guid]).size).toBe(3);
});

test.concurrent('a leg that reguid has left behind comes back as the note says', async (context) => {
  const { expect } = context;
  const { d, a, here } = bench(context, 3);
  await a.ok('create', 'tank', ...INTERVAL, 'mirror', ...d);
  const { notes } = await a.json('reguid', 'tank', '--missing-ok', '-d', d[0], '-d', d[1]);
  await refused(a, ['import', 'tank', ...here], 1, /2 pools have that name/);
  const [, clear, replace] = /run mmpctl (.*), and mmpctl (.*)/.exec(notes.join());
  await a.ok(...clear.split(' '));
  await a.ok(...importArgs(d));
  await a.ok(...replace.split(' '));
  expect(layoutOf(await a.until('online'))).toBe('mirror-0/d0 mirror-0/d1 mirror-0/d2');
});

test.concurrent('a leg that has shrunk is named with its size, and returns when it has that back', async (context) => {
  const { expect } = context;
  const { d, a } = bench(context, 3);
  await a.ok('create', 'tank', ...INTERVAL, 'mirror', ...d);
  truncateSync(d[2], 3 * MIB);
  const { reason } = await a.json(...importArgs(d));
  expect(reason).toMatch(/d2: it has 3145728 bytes here, and its labels say 4194304.*give it its size back/);
  truncateSync(d[2], 4 * MIB);
  expect(layoutOf(await a.until('online'))).toBe('mirror-0/d0 mirror-0/d1 mirror-0/d2');
});

test.concurrent('destroy frees the disks, labelclear wipes them, and neither touches the data', async (context) => {
  const { expect } = context;
  const { d, a, start, here } = bench(context, 3);
  await start(a, ['mirror', d[0], d[1]]);
  const withData = (bytes) => bytes.fill('data', MIB, 3.5 * MIB);
  await a.ok('destroy', 'tank');
  expect((await a.status()).state).toBe('exported');
  await refused(a, importArgs([d[0], d[1]]), 1, /it has been destroyed/);

  writeFileSync(d[0], withData(readFileSync(d[0])));
  await a.ok('create', 'tank', d[0]);
  await refused(a, ['labelclear', d[0]], 1, /member of the pool tank. Use --force/);
  expect(await a.json('labelclear', '-f', d[0])).toMatchObject({ path: d[0], pool: 'tank' });
  await a.ok('labelclear', d[1]);
  expect(readFileSync(d[0]).equals(withData(Buffer.alloc(4 * MIB)))).toBe(true);
  expect(await a.ok('list', ...here)).toBe('no pools available\n');

  writeFileSync(d[2], 'not ours', { flag: 'r+' });
  const before = digest(d[2]);
  await refused(a, ['labelclear', '-f', d[2]], 1, /it has no MMP label/);
  expect(digest(d[2])).toBe(before);
});

test.concurrent('properties are set, kept on the disks, and checked', async (context) => {
  const { expect } = context;
  const { d, a, b, start, here } = bench(context, 1);
  await start(a, [d[0]]);
  for (const it of ['comment=rack 4', 'site:row=b', 'interval=2s', 'failmode=wait']) await a.ok('set', it, 'tank');
  expect(await a.status()).toMatchObject({ intervalMs: 2000, failmode: 'wait' });
  await a.ok('export', 'tank');
  await b.ok('set', 'autospare=no', 'tank', ...here);
  expect((await b.json('get', 'all', ...here)).pools).toMatchObject([
    { comment: 'rack 4', 'site:row': 'b', interval: 2000, failmode: null, autospare: 'off', unclean: 'no' },
  ]);
  expect(await b.ok('get', '-H', 'size,comment', 'tank', ...here)).toBe(
    'tank\tsize\t2.5M\t-\ntank\tcomment\track 4\tlocal\n',
  );
  await refused(b, ['set', 'failmode=wait', 'tank', ...here], 1, /not kept on the disks/);
  await refused(b, ['set', 'comment', 'tank'], 2, /PROPERTY=VALUE/);
  await refused(b, ['get', 'colour', 'tank'], 2, /no property "colour"/);
});

testIf({ loop: canLoop })('two paths to one disk count once', async (context) => {
  const { expect } = context;
  const { scope, d, a } = bench(context, 2);
  const paths = [0, 1].map(() => attachLoop(scope, d[0]).path);
  const blank = digest(d[0]);
  await refused(a, ['create', 'tank', 'mirror', ...paths], 2, /the same device as/);
  expect(digest(d[0])).toBe(blank);
  await a.ok('create', 'tank', ...INTERVAL, 'mirror', paths[0], d[1]);
  await refused(a, importArgs([d[0], ...paths]), 1, /1 of 2 voting devices/);
  const { devices } = await a.json(...importArgs([...d, ...paths]));
  expect(devices.map(({ path }) => path)).toEqual([paths.toSorted()[0], d[1]]);
  await refused(a, ['attach', '-f', 'tank', d[1], paths.toSorted()[1]], 1, /is a member already, as/);
});

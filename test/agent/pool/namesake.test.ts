// A pool that has the resource's name and is not the resource's, and one that is although nothing shows it any more.
import { copyFileSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { canFault, faultyDisk } from '../../support/faulty-disk.ts';
import { makeImage } from '../../support/loop.ts';
import { importArgs } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { poolBed, saying, silent } from './bed.ts';

async function makeNamesake({ a, scope }) {
  const image = makeImage(scope, { sizeMiB: 4 });
  await a.ok('create', 'tank', '--interval', '10s', image);
  return image;
}

/** Each imports something else than the resource's pool, and may return parameters for the resource. */
const STRANGERS = {
  'a pool on other disks': async (bed) => void (await bed.a.ok(...importArgs([await makeNamesake(bed)]))),
  async 'a copy'({ a, scope, images }) {
    const copy = scope.path('copy');
    copyFileSync(images[0], copy);
    await a.ok(...importArgs([copy]));
  },
  async 'the original of a snapshot that was taken under its holder'({ a, scope, images }) {
    const snapshot = scope.path('snapshot');
    await a.ok(...importArgs(images));
    copyFileSync(images[0], snapshot);
    await a.ok('set', 'interval=3s', 'tank');
    const { seq } = await a.status();
    await a.until((status) => status.seq > seq + 1);
    return { devices: snapshot };
  },
  async 'a pool in the same folder that guid rules out'(bed) {
    const { pools } = await bed.a.json('get', 'guid', 'tank', '-d', bed.images[0]);
    await bed.a.ok(...importArgs([await makeNamesake(bed)]));
    return { devices: `${bed.scope.folder}/*.img`, guid: pools[0].guid };
  },
  async "another resource's pool"(bed) {
    const params = { devices: await makeNamesake(bed) };
    expect(await bed.onA('start', { ...bed.managed, resource: 'other-mmp', params })).toMatchObject(silent(0));
  },
};

test.concurrent.for(Object.keys(STRANGERS))('%s is neither running, changed nor stopped', async (name, context) => {
  const bed = await poolBed(context);
  const { a, onA, managed } = bed;
  const call = { ...managed, params: { failmode: 'wait', ...(await STRANGERS[name](bed)) } };
  const { pid, guid, resource } = await a.status();
  const stranger = `GUID ${guid}, is not the resource's pool`;
  expect(await onA('monitor', call)).toMatchObject(saying(7, stranger));
  expect(await onA('monitor', { ...call, recurring: true })).toMatchObject(saying(7, stranger));
  expect(await onA('reload-agent', call)).toMatchObject(saying(1, stranger));
  expect(await onA('start', call)).toMatchObject(saying(1, 'Export it'));
  expect(await onA('stop', call)).toMatchObject({ code: 0, stderr: expect.stringContaining('stays imported') });
  const after = await a.status();
  expect([after.state, after.pid, after.failmode, after.resource]).toEqual(['online', pid, 'continue', resource]);
});

test.concurrent.for([
  ['the cluster has started', 'start', true],
  ['a start outside the cluster has imported', 'start', false],
  ['a probe has found', 'monitor', true],
])('a pool that %s stays its own when devices names a namesake', async ([, action, isManaged], context) => {
  const bed = await poolBed(context);
  const { a, images, onA } = bed;
  const call = isManaged ? bed.managed : {};
  const edited = { ...call, params: { devices: await makeNamesake(bed) } };
  if (action === 'monitor') await a.ok(...importArgs(images));
  expect(await onA(action, call)).toMatchObject(silent(0));
  expect(await onA('monitor', edited)).toMatchObject(silent(0));
  expect(await onA('stop', edited)).toMatchObject(silent(0));
  expect(a.pools()).toEqual([]);
});

test.concurrent('a pool that was imported under another name of its disk is taken over', async (context) => {
  const { a, scope, images, onA, managed } = await poolBed(context);
  const folder = scope.path('by-id');
  mkdirSync(folder);
  symlinkSync(images[0], `${folder}/wwn-1`);
  await a.ok(...importArgs(images));
  const call = { ...managed, recurring: true, params: { devices: `${folder}/wwn-*` } };
  expect(await onA('monitor', call)).toMatchObject(silent(0));
  expect((await a.status()).resource).toMatchObject({ id: 'tank-mmp' });
  rmSync(folder, { recursive: true });
  expect(await onA('monitor', call)).toMatchObject(silent(0));
});

test.concurrent('a pool in doubt is not taken over, and is stopped', async (context) => {
  const bed = await poolBed(context);
  const { a, scope, images, onA, managed } = bed;
  const namesake = await makeNamesake(bed);
  await a.ok(...importArgs(images));
  const call = (devices) => ({ ...managed, recurring: true, params: { devices } });
  expect(await onA('monitor', call(scope.path('gone')))).toMatchObject(saying(190, 'Correct devices'));
  // The glob led to it until its path went.
  renameSync(images[0], scope.path('renamed'));
  const glob = call(`${scope.folder}/*.img`);
  expect(await onA('monitor', glob)).toMatchObject(saying(190, 'Correct devices'));
  expect((await a.status()).resource).toBeUndefined();
  expect(await onA('stop', glob)).toMatchObject(silent(0));
  expect(a.pools()).toEqual([]);
  expect(await onA('start', glob)).toMatchObject(silent(0));
  expect((await a.status()).devices).toMatchObject([{ path: namesake }]);
});

testIf({ fuse: canFault })('a disk that hangs does not keep stop from exporting', async (context) => {
  const { a, scope, images, onA } = await poolBed(context);
  const disk = await faultyDisk(scope, images[0]);
  await a.ok(...importArgs(images));
  await disk.hang();
  expect(await onA('stop', { params: { devices: disk.path }, timeoutMs: 12_000 })).toMatchObject(silent(0));
  expect(a.pools()).toEqual([]);
});

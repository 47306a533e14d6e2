// Which pool gets a ZFS spare behind its gate.
import { describe, expect } from 'vitest';
import { attachLoop, canLoop, makeImage } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';
import { PARTITION_1, zfsImage } from '../../support/zfs-fixtures.ts';
import { writeZfsLabels } from '../../support/zfs-writer.ts';

const test = testIf({ loop: canLoop });
const named = (paths) => paths.flatMap((path) => ['-d', path]);

function bed(scope) {
  const [left, right, spare] = ['tank-m1', 'tank-m2', 'vault-rspare'].map((name) => {
    const disk = attachLoop(scope, zfsImage(scope, name), { directIo: false });
    const [data, labels] = [1, 9].map(disk.partition);
    return { path: disk.path, data, labels, word: `${labels}=${data}` };
  });
  const [node] = makeNodes(scope, 1);
  const paths = [left, right, spare].map(({ path }) => path);
  return {
    node,
    left,
    right,
    spare,
    take: () => node.ok(...importArgs(paths)),
    async adopt(...more) {
      const { action, devices, notes } = await node.json('adopt', 'tank', '--yes', ...named([...paths, ...more]));
      return { action, spare: devices.find((device) => device.class === 'spare')?.action, notes: notes.join('\n') };
    },
    async isHeld() {
      const { devices, spares } = await node.status();
      return devices.some(({ guid, state }) => guid === spares[0]?.guid && state === 'online');
    },
  };
}

describe.concurrent('a ZFS spare', () => {
  test('that a pool only lists, as the first release left it, is held by the next adopt', async (context) => {
    const { node, left, right, spare, take, adopt, isHeld } = bed(testScope(context));
    await node.ok('create', 'tank', 'mirror', left.word, right.word, 'spare', spare.word);
    await take();
    expect(await isHeld()).toBe(false);
    expect(await adopt()).toMatchObject({ action: 'update', spare: 'hold' });
    expect(await isHeld()).toBe(true);
    expect(await node.ok('status', 'tank')).toMatch(
      new RegExp(`spares\n +${spare.labels} +online +0 +0 +${spare.data}\n`),
    );
    expect((await adopt()).action).toBe('none');
    await node.ok('replace', 'tank', right.labels, 'spare');
    expect((await node.status()).devices[2]).toMatchObject({ path: spare.labels, group: 'mirror-0' });
    expect((await adopt()).spare).toBe('release');
    expect(await isHeld()).toBe(true);
  });

  test('that another pool lists stays shared, until that pool has let go of it', async (context) => {
    const scope = testScope(context);
    const { node, spare, take, adopt, isHeld } = bed(scope);
    const other = makeImage(scope);
    await node.ok('create', 'pond', other, 'spare', spare.word);
    expect((await adopt(other)).notes).toContain(`${spare.labels} gets no gate, because the pool pond lists it too`);
    await take();
    expect([await isHeld(), (await adopt(other)).action]).toEqual([false, 'none']);
    await node.ok('remove', 'pond', spare.labels, '-d', other);
    expect((await adopt(other)).spare).toBe('hold');
    expect(await isHeld()).toBe(true);
  });

  test('that has the label of an idle spare is held from the start, if no pool is seen to list it', async (context) => {
    const scope = testScope(context);
    const { node, left, right, spare, take, isHeld } = bed(scope);
    const other = makeImage(scope);
    await node.ok('create', 'pond', other, 'spare', spare.word);
    const { nextZfsImport } = await node.json('adopt', 'tank', '--yes', ...named([left.path, right.path, spare.path]));
    expect(nextZfsImport).toContain('/dev/mmp/tank/*p1');
    const refusal = await node.run('replace', 'pond', other, 'spare', '-d', other);
    expect(refusal.stderr).toContain('the pool tank has it');
    await take();
    expect(await isHeld()).toBe(true);
  });

  test("that has no uberblock stays in the plan once it is listed, with another ZFS pool's disk in sight", async (context) => {
    const scope = testScope(context);
    const { node, left, right, spare, adopt } = bed(scope);
    const stranger = zfsImage(scope, 'vault-r1');
    writeZfsLabels(spare.data, { state: 3, guid: 9 }, { uberblocks: [] }, { offset: 0, length: PARTITION_1.length });
    await node.ok('create', 'tank', 'mirror', left.word, right.word);
    expect(await adopt(stranger)).toMatchObject({ spare: undefined, notes: expect.stringContaining('It is left out') });
    await node.ok('add', 'tank', 'spare', spare.word, ...named([left.labels, right.labels]));
    expect(await adopt(stranger)).toMatchObject({ action: 'update', spare: 'hold' });
    expect(await adopt(stranger)).toMatchObject({ action: 'none', spare: 'keep' });
  });

  test('that another pool has is left out', async (context) => {
    const scope = testScope(context);
    const { node, spare, adopt } = bed(scope);
    const other = makeImage(scope);
    await node.ok('create', 'pond', other, 'spare', spare.word);
    await node.ok('replace', 'pond', other, 'spare', '-d', other);
    expect(await adopt()).toMatchObject({
      action: 'create',
      spare: undefined,
      notes: expect.stringContaining(`${spare.labels} belongs to the pool pond`),
    });
  });
});

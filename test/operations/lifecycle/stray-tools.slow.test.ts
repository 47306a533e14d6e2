// What other tools do to a member, and how to get at its data with them.
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { describe, test } from 'vitest';
import * as geometry from '../../../src/format/geometry.ts';
import { attachLoop, canLoop, hasTool, makeImage, mount, tool } from '../../support/loop.ts';
import { printed } from '../../support/manual.ts';
import { eventually, importArgs } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { bench, digest, INTERVAL, refused } from './support.ts';

const { HEADER_OFFSET, LABEL_BYTES, PAGE_BYTES } = geometry;
const labelAt = (path, copy) =>
  readFileSync(path)
    .subarray(copy * LABEL_BYTES + HEADER_OFFSET)
    .subarray(0, 2 * PAGE_BYTES);

const tagsOf = (path) =>
  tool('sh', ['-c', `blkid --probe -s LABEL -s TYPE --output value ${path} || [ $? = 2 ]`]).match(/\S+/g) ?? [];

function overwrite(path, offset, bytes) {
  const file = openSync(path, 'r+');
  writeSync(file, bytes, 0, bytes.length, offset);
  closeSync(file);
}

describe.concurrent('stray tools', () => {
  test.for([
    { what: 'a label that is zeroed', copy: 0, offset: 0, length: LABEL_BYTES },
    { what: 'damage behind a whole header', copy: 1, offset: HEADER_OFFSET + PAGE_BYTES, length: 8 },
  ])('$what is mended while the pool is held', async ({ copy, offset, length }, context) => {
    const { expect } = context;
    const { d, a, start } = bench(context, 1);
    await start(a, d);
    const before = labelAt(d[0], copy);
    overwrite(d[0], copy * LABEL_BYTES + offset, Buffer.alloc(length));
    await eventually(() => labelAt(d[0], copy).equals(before));
    expect(await a.status()).toMatchObject({ state: 'online', devices: [{ labelErrors: 1 }] });
  });

  testIf({ mkswap: hasTool('mkswap') })(
    'a disk with a new format is named, not mended, and still shows its owner',
    async (context) => {
      const { expect } = context;
      const { scope, d, a, b, start } = bench(context, 1);
      await start(a, d);
      const swap = makeImage(scope, { sizeMiB: 1 });
      tool('mkswap', [swap]);
      overwrite(d[0], 0, readFileSync(swap).subarray(0, LABEL_BYTES));
      const { reason, seq } = await a.until('degraded');
      expect(reason).toMatch(/d0 is stale: swap has overwritten its labels/);
      await a.until((status) => status.seq > seq + 2);
      expect(labelAt(d[0], 0).some(Boolean)).toBe(false);
      await refused(b, importArgs(d), 16, /in use by node-a/);
    },
  );

  testIf({ mkswap: hasTool('mkswap') })(
    'a leg with a new format gets no label from a change of configuration, or when it is replaced',
    async (context) => {
      const { expect } = context;
      const { scope, d, a, start } = bench(context, 3);
      await start(a, ['mirror', d[0], d[1]]);
      const swap = makeImage(scope, { sizeMiB: 1 });
      tool('mkswap', [swap]);
      overwrite(d[1], 0, readFileSync(swap).subarray(0, LABEL_BYTES));
      await a.until('degraded');
      await a.ok('set', 'comment=changed', 'tank');
      const { seq } = await a.status();
      expect((await a.until((status) => status.seq > seq + 2)).reason).toMatch(/swap has overwritten its labels/);
      await a.ok('replace', 'tank', d[1], d[2]);
      expect(labelAt(d[1], 0).some(Boolean)).toBe(false);
      expect(tagsOf(d[1])).toEqual(['swap']);
    },
  );

  testIf({ mkswap: hasTool('mkswap') })(
    'a disk that got a new format while exported is not written, until that format is erased',
    async (context) => {
      const { expect } = context;
      const { scope, d, a } = bench(context, 1);
      await a.ok('create', 'tank', ...INTERVAL, d[0]);
      const swap = makeImage(scope, { sizeMiB: 1 });
      tool('mkswap', [swap]);
      overwrite(d[0], 0, readFileSync(swap).subarray(0, LABEL_BYTES));
      const before = digest(d[0]);
      const { code, stderr } = await a.run(...importArgs(d));
      expect([code, digest(d[0])]).toEqual([1, before]);
      tool('sh', ['-c', /cannot import tank: .*d0: swap has overwritten .* with (wipefs .*d0)/.exec(stderr)[1]]);
      await a.ok(...importArgs(d));
      await eventually(() => labelAt(d[0], 0).some(Boolean));
    },
  );

  testIf({ mkswap: hasTool('mkswap') })(
    'the next owner does not mend a disk that was taken either',
    async (context) => {
      const { expect } = context;
      const { scope, d, a, b } = bench(context, 2);
      await a.ok('create', 'tank', ...INTERVAL, 'mirror', ...d);
      const swap = makeImage(scope, { sizeMiB: 1 });
      tool('mkswap', [swap]);
      overwrite(d[1], 0, readFileSync(swap).subarray(0, geometry.SLOTS_OFFSET));
      await b.ok(...importArgs(d));
      const { seq } = await b.status();
      expect((await b.until((status) => status.seq > seq + 2)).reason).toMatch(/d1 is stale: swap has overwritten/);
      expect(labelAt(d[1], 0).some(Boolean)).toBe(false);
    },
  );

  testIf({ mkswap: hasTool('mkswap') })(
    'a mirror does without a leg that got a new format, and takes it back once that is erased',
    async (context) => {
      const { scope, d, a } = bench(context, 2);
      await a.ok('create', 'tank', ...INTERVAL, 'mirror', ...d);
      const swap = makeImage(scope, { sizeMiB: 1 });
      tool('mkswap', [swap]);
      overwrite(d[1], 0, readFileSync(swap).subarray(0, LABEL_BYTES));
      const before = digest(d[1]);
      await refused(a, importArgs(d), 1, /d1: swap has overwritten .*--missing-ok/);
      await a.ok(...importArgs(d, ['--missing-ok']));
      const { reason } = await a.until((status) => /wipefs/.test(status.reason));
      context.expect(digest(d[1])).toBe(before);
      tool('sh', ['-c', /wipefs \S+ \S+ \S+ swap \S+d1/.exec(reason)[0]]);
      await a.until('online');
    },
  );

  testIf({ loop: canLoop, lvm: hasTool('pvcreate'), xfs: hasTool('mkfs.xfs') })(
    'pvcreate and mkfs.xfs refuse a member until its labels are cleared',
    async (context) => {
      const { expect } = context;
      const { scope, a } = bench(context, 0);
      const disk = attachLoop(scope, makeImage(scope, { sizeMiB: 320 })).path;
      const pvcreate = () => tool('pvcreate', ['--devices', disk, disk]);
      await a.ok('create', 'tank', ...INTERVAL, disk);
      expect(tagsOf(disk)).toEqual(['ocf-mmp', 'mpool']);
      await a.ok('import', 'tank', '--gate=none', '-d', disk);
      expect(pvcreate).toThrow(/mpool/);
      expect(() => tool('mkfs.xfs', [disk])).toThrow(/mpool/);
      expect(await a.json('check', 'tank')).toMatchObject({ state: 'online', devices: [{ labelErrors: 0 }] });
      await a.ok('export', 'tank');
      await a.ok('labelclear', '--force', disk);
      expect(pvcreate()).toMatch(/successfully created/);
    },
  );

  test('a member that joins gets the signature, and one that leaves or is an idle spare has none', async (context) => {
    const { d, a, start } = bench(context, 3);
    await start(a, [d[0]]);
    await a.ok('attach', 'tank', d[0], d[1]);
    await a.ok('add', 'tank', 'spare', d[2]);
    await a.ok('detach', 'tank', d[0]);
    context.expect(d.map(tagsOf)).toEqual([[], ['ocf-mmp', 'mpool'], []]);
  });

  test('a signature that wipefs has erased comes back', async (context) => {
    const { d, a, start } = bench(context, 1);
    await start(a, d);
    context.expect(tool('wipefs', ['--all', d[0]])).toMatch(/mpool/);
    await eventually(() => tagsOf(d[0]).includes('mpool'));
  });

  test('a member of release 0.1.0 is signed, whatever an earlier format has left behind its labels', async (context) => {
    const { expect } = context;
    const { scope, a } = bench(context, 0);
    const disk = makeImage(scope, { sizeMiB: 4.125 });
    // The magic of a DDF array, in the last sector.
    overwrite(disk, 4.125 * 2 ** 20 - 512, Buffer.from('de11de11', 'hex'));
    await a.ok('create', 'tank', '--force', ...INTERVAL, disk);
    overwrite(disk, 0, Buffer.alloc(PAGE_BYTES));
    expect(tagsOf(disk)).toContain('ddf_raid_member');
    await a.ok(...importArgs([disk]));
    await eventually(() => readFileSync(disk).toString('latin1', 0, 8) === 'mpoolDev');
    expect(await a.status()).toMatchObject({ state: 'online' });
  });

  testIf({ sfdisk: hasTool('sfdisk') })(
    'a partition table that has replaced only the signature is named and kept',
    async (context) => {
      const { expect } = context;
      const { d, a, start } = bench(context, 1);
      await start(a, d);
      tool('sh', ['-c', `echo , | sfdisk --quiet --wipe always --label dos ${d[0]}`]);
      const table = readFileSync(d[0]).subarray(0, PAGE_BYTES);
      expect((await a.until('degraded')).reason).toMatch(/d0 is stale: dos has overwritten/);
      await a.ok('set', 'comment=changed', 'tank');
      await a.ok('export', 'tank');
      await a.ok(...importArgs(d));
      await a.until('degraded');
      expect(readFileSync(d[0]).subarray(0, PAGE_BYTES).equals(table)).toBe(true);
    },
  );

  test('create names a disk that beats and its pool, and does not advise a fence', async (context) => {
    const { d, a, b, start } = bench(context, 2);
    await start(a, [d[1]]);
    const message =
      /d1 is in use by node-a, last heartbeat .* ago. It belongs to the pool tank, so use another disk.\n$/;
    await refused(b, ['create', '--force', 'other', ...d], 16, message);
  });

  testIf({ loop: canLoop, ext4: hasTool('mkfs.ext4') })(
    "the manual's lines give a wrapped member's data back",
    async (context) => {
      const { expect } = context;
      const { scope, a } = bench(context, 0);
      const disk = attachLoop(scope, makeImage(scope, { sizeMiB: 16.125 })).path;
      await a.ok('create', 'tank', ...INTERVAL, disk);
      const [{ data }] = (await a.json('import', 'tank', '-d', disk)).devices;
      const sizeOf = (device) => tool('blockdev', ['--getsize64', device]);
      const size = sizeOf(data);
      tool('mkfs.ext4', ['-q', data]);
      const mounted = mount(scope, data);
      writeFileSync(`${mounted.folder}/file`, 'kept');
      await mounted.unmount();
      await a.ok('export', 'tank');

      const [{ command }] = printed('existing-unwrap');
      const loop = tool('sh', ['-euc', `disk=${disk}\n${command}`]);
      scope.defer(() => tool('losetup', ['--detach', loop]));
      expect(sizeOf(loop)).toBe(size);
      expect(readFileSync(`${mount(scope, loop).folder}/file`, 'utf8')).toBe('kept');
    },
  );
});

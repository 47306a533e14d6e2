// online -e on a disk that has the labels behind the data, as OpenZFS's have.
import { closeSync, openSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { describe } from 'vitest';
import { HEADER_OFFSET } from '../../../src/format/geometry.ts';
import { canFault, faultyDisk } from '../../support/faulty-disk.ts';
import { canLoop, hasTool, MIB, mount, tool } from '../../support/loop.ts';
import { eventually, importArgs, makeNodes } from '../../support/node.ts';
import { digestOf, onOtherNode, zfsShapedDisk } from '../../support/partitioned.ts';
import { testIf } from '../../support/requires.ts';
import { testScope } from '../../support/test-scope.ts';
import { INTERVAL, refused } from './support.ts';

const test = testIf({ loop: canLoop, sfdisk: hasTool('sfdisk'), ext4: hasTool('mkfs.ext4') });
const sizeOf = (device) => Number(tool('blockdev', ['--getsize64', device]));
const tableOf = ({ path }) => tool('sh', ['-c', `blockdev --flushbufs ${path}; sfdisk --dump ${path} 2>/dev/null`]);

async function grown(context, { sizeBytes = 160 * MIB, format = ['mkfs.ext4', '-q'], gate = 'none', ...options } = {}) {
  const scope = testScope(context);
  const disk = zfsShapedDisk(scope, options);
  const far = onOtherNode(scope, disk, options);
  const [a, b] = makeNodes(scope, 2);
  tool(format[0], [...format.slice(1), disk.data]);
  await a.ok('create', 'tank', ...INTERVAL, `${disk.labels}=${disk.data}`);
  const status = await a.json(...importArgs([disk.labels], ['--gate', gate]));
  truncateSync(disk.image, sizeBytes);
  tool('losetup', ['--set-capacity', disk.path]);
  return { scope, disk, far, a, b, status, grow: ['online', '-e', 'tank', disk.labels] };
}

describe.concurrent('online -e with the labels behind the data', () => {
  for (const sectorBytes of [512, 4096]) {
    test(`grows a mounted disk with sectors of ${sectorBytes} bytes, which stays guarded`, async (context) => {
      const { expect } = context;
      const { scope, disk, far, a, b, status, grow } = await grown(context, { sectorBytes, gate: 'fs' });
      const [{ data }] = status.devices;
      const mounted = mount(scope, data);
      writeFileSync(`${mounted.folder}/file`, 'kept');
      const namesOf = (table) => table.match(/(label-id: |uuid=|type=)\S+/g);
      const names = namesOf(tableOf(disk));

      expect((await a.json(...grow)).notes[0]).toContain(`blockdev --rereadpt ${disk.path}`);
      expect([sizeOf(data), sizeOf(disk.labels)]).toEqual([150 * MIB, 8 * MIB]);
      expect(namesOf(tableOf(disk))).toEqual(names);
      expect(tool('sh', ['-c', `sfdisk --verify ${disk.path} 2>&1`])).toMatch(/^\S+\s+No errors detected/);
      const { guid, openId, seq } = status;
      const later = await a.until((now) => now.seq > seq + 12);
      expect(later).toMatchObject({ state: 'online', guid, openId, suspensions: 0, devices: [{ labelErrors: 0 }] });
      expect((await a.json(...grow)).notes[0]).toMatch(/too little room/);

      // Even a release that does not compare the tables finds no pool at the old place.
      expect(readFileSync(far.labels).includes('OCFMMP')).toBe(false);
      await refused(b, importArgs([far.labels]), 1, new RegExp(`blockdev --rereadpt ${far.path}`));
      far.reread();
      await refused(b, importArgs([far.labels]), 16, /in use by node-a/);
      await mounted.unmount();
      await a.ok('export', 'tank');
      expect(await b.json(...importArgs([far.labels]))).toMatchObject({ guid, unclean: false, state: 'online' });
      expect(readFileSync(`${mount(scope, far.data).folder}/file`, 'utf8')).toBe('kept');
    });
  }

  test('beats at the new place while the kernel cannot be told, and finishes when it is repeated', async (context) => {
    const { expect } = context;
    const { disk, far, a, b, grow } = await grown(context);
    const reader = openSync(disk.labels, 'r');
    await refused(a, grow, 1, /is changed, but this node has not taken it.*run this command again/s).finally(() =>
      closeSync(reader),
    );
    const before = digestOf(disk.labels);
    far.reread();
    await refused(b, importArgs([far.labels]), 16, /in use by node-a/);
    await a.ok('set', 'comment=changed', 'tank');
    expect(digestOf(disk.labels)).toBe(before);
    await a.ok(...grow);
    expect(sizeOf(disk.data)).toBe(150 * MIB);
    expect(await a.json('check', 'tank')).toMatchObject({ state: 'online', suspensions: 0 });
  });

  test('leaves a pool that only a node with the new table takes over, if its owner dies half-way', async (context) => {
    const { disk, far, a, b, grow, status } = await grown(context);
    const reader = openSync(disk.labels, 'r');
    await a.run(...grow).finally(() => closeSync(reader));
    await a.crash();
    await a.ok('export', 'tank');
    await refused(a, importArgs([disk.labels]), 1, /--rereadpt/);
    far.reread();
    context.expect(await b.json(...importArgs([far.labels]))).toMatchObject({ guid: status.guid, unclean: true });
  });

  test('keeps out a node that was waiting for the pool at the old place', async (context) => {
    const { far, a, b, grow } = await grown(context);
    const waiting = b.start(...importArgs([far.labels], ['--owner-wait', '30']));
    await new Promise((resolve) => setTimeout(resolve, 3000));
    await a.ok(...grow);
    const before = digestOf(far.labels);
    context.expect((await waiting.done).code).toBe(1);
    context.expect(digestOf(far.labels)).toBe(before);
  });

  test('works on an exported pool, and on a disk that ends within a page', async (context) => {
    const { disk, a, grow, status } = await grown(context, { sizeBytes: 160 * MIB + 512 });
    await a.ok('export', 'tank');
    await a.ok(...grow, '-d', disk.labels);
    context.expect(sizeOf(disk.data)).toBe(150 * MIB);
    context.expect(await a.json(...importArgs([disk.labels]))).toMatchObject({ guid: status.guid, unclean: false });
  });

  test('changes nothing if another partition is in the way', async (context) => {
    const { disk, a, grow } = await grown(context);
    tool('sfdisk', ['--quiet', '--relocate', 'gpt-bak-std', disk.image]);
    tool('sfdisk', ['--quiet', '-N', '2', disk.image], '100M,10M');
    const table = tableOf(disk);
    context.expect((await a.json(...grow)).notes[0]).toMatch(/left as it is: its partition 2 is in the way/);
    context.expect(tableOf(disk)).toBe(table);
  });

  test('changes nothing for data that may keep records at its end', async (context) => {
    const { disk, a, grow } = await grown(context, { format: ['mkswap'] });
    const table = tableOf(disk);
    context.expect((await a.json(...grow)).notes[0]).toMatch(/holds swap, which may not survive/);
    context.expect(tableOf(disk)).toBe(table);
  });
});

describe.concurrent('online -e that is cut short', () => {
  const test = testIf({ loop: canLoop, sfdisk: hasTool('sfdisk'), ext4: hasTool('mkfs.ext4'), fuse: canFault });

  const BACKUP_OFFSET = 160 * MIB - 20 * 1024;

  /** Resolves when a write of the command to that place hangs. */
  async function stalledAt(context, offset) {
    const scope = testScope(context);
    const far = zfsShapedDisk(scope);
    truncateSync(far.image, 160 * MIB);
    tool('mkfs.ext4', ['-q', far.data]);
    const faulty = await faultyDisk(scope, far.image);
    const disk = onOtherNode(scope, { image: faulty.path });
    const [a, b] = makeNodes(scope, 2);
    await a.ok('create', 'tank', ...INTERVAL, `${disk.labels}=${disk.data}`);
    const { guid } = await a.json(...importArgs([disk.labels]));
    await faulty.hangWritesBetween(offset, offset + 512);
    const growing = a.start('online', '-e', 'tank', disk.labels);
    await eventually(faulty.waiting);
    return { disk, far, faulty, a, b, guid, growing };
  }

  for (const [what, offset, dataMiB] of [
    ['the copy', 151 * MIB, 70],
    ['the backup table', BACKUP_OFFSET, 70],
    ['the table', 0, 70],
    ['the erasure', 71 * MIB, 150],
  ]) {
    test(`by a crash before ${what} lands leaves a pool that imports and grows`, async (context) => {
      const { disk, far, faulty, a, b, guid } = await stalledAt(context, offset);
      process.kill(a.holderPid(), 'SIGKILL');
      await faulty.failAll();
      await a.ok('export', 'tank');
      disk.detach();
      far.reread();
      const { labels, data } = far;
      context.expect(sizeOf(data)).toBe(dataMiB * MIB);
      context.expect(await b.json(...importArgs([labels]))).toMatchObject({ guid, unclean: true, state: 'online' });
      await b.ok('online', '-e', 'tank', labels);
      context.expect(sizeOf(data)).toBe(150 * MIB);
    });
  }

  test('leaves labels at both places that release 0.1.0 refuses, and a whole move leaves none', async (context) => {
    const featuresAt = (image, offset) => readFileSync(image).readBigUInt64LE(offset + HEADER_OFFSET + 16);
    const { far, faulty, growing } = await stalledAt(context, 0);
    context.expect([featuresAt(far.image, 71 * MIB), featuresAt(far.image, 151 * MIB)]).toEqual([2n, 2n]);
    await faulty.ok();
    await growing.done;
    const { disk, a, grow } = await grown(context);
    await a.ok(...grow);
    context.expect(featuresAt(disk.image, 151 * MIB)).toBe(0n);
  });

  test('by a stall does not change the table under the next owner', async (context) => {
    const { far, faulty, a, b, growing } = await stalledAt(context, BACKUP_OFFSET);
    const head = () => tool('sh', ['-c', `head -c 1M ${far.image} | sha256sum`]);
    const before = head();
    await b.ok(...importArgs([far.labels], ['--owner-wait', '10']));
    await faulty.ok();
    context.expect((await growing.done).code).toBe(1);
    await a.until('faulted');
    context.expect(head()).toBe(before);
    context.expect((await b.status()).state).toBe('online');
  });
});

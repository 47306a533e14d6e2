// The helper's direct I/O, on image files, loop devices and disks that misbehave.
import { spawnSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readFileSync, readSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { HelperChannel } from '../../src/linux/helper-channel.ts';
import { Helper } from '../../src/linux/helper.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { canFault, faultyDisk } from '../support/faulty-disk.ts';
import { attachLoop, canLoop, makeImage, MIB, tool } from '../support/loop.ts';
import { eventually, isAlive } from '../support/node.ts';
import { isRoot, testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const PAGE = 4096;
const soon = (ms = 30_000) => bootClock.nowMs() + ms;
const page = (byte) => Buffer.alloc(PAGE, byte);
const readPage = async (device, offset = 0) => (await device.read([{ offset, length: PAGE }], soon()))[0];

async function setUp() {
  const scope = testScope();
  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  async function open(path, allowed = [{ offset: 0, length: MIB }]) {
    const device = await helper.open(path, { writable: true }, soon());
    await device.allowWrites(allowed);
    return device;
  }
  return { scope, helper, open, image: makeImage(scope, { sizeMiB: 2 }) };
}

test('reads and writes an image file, each extent with its own outcome, and sees it grow', async () => {
  const { open, image } = await setUp();
  const device = await open(image);
  expect(device).toMatchObject({ kind: 'file', sizeBytes: 2 * MIB });
  await device.write(PAGE, page(7), soon());
  expect(readFileSync(image).subarray(0, 2 * PAGE)).toEqual(Buffer.concat([page(0), page(7)]));
  const extents = [PAGE, 2 * MIB, 0].map((offset) => ({ offset, length: PAGE }));
  expect(await device.read(extents, soon())).toEqual([page(7), expect.objectContaining({ code: 'ESPIPE' }), page(0)]);
  truncateSync(image, 3 * MIB);
  expect(await device.refreshSize(soon())).toBe(3 * MIB);
});

test('a read of heads returns the first sector of each block, each extent with its own outcome', async () => {
  const { open, image } = await setUp();
  const device = await open(image);
  const heads = [1, 2, 3].map((byte) => Buffer.alloc(512, byte));
  await device.write(PAGE, Buffer.concat(heads.flatMap((head) => [head, page(9).subarray(512)])), soon());
  const extents = [PAGE, 2 * MIB, 3 * PAGE].map((offset) => ({ offset, length: 2 * PAGE }));
  expect(await device.readHeads(extents, soon())).toEqual([
    Buffer.concat(heads.slice(0, 2)),
    expect.objectContaining({ code: 'ESPIPE' }),
    Buffer.concat([heads[2], Buffer.alloc(512)]),
  ]);
  const [many] = await device.readHeads([{ offset: 0, length: 96 * PAGE }], soon());
  expect(many).toEqual(Buffer.concat([Buffer.alloc(512), ...heads], 96 * 512));
});

test('writes nothing that is unaligned, outside the label areas, past the end or past its deadline', async () => {
  const { helper, open, image } = await setUp();
  const device = await open(
    image,
    [0, 2 * MIB - PAGE].map((offset) => ({ offset, length: 2 * PAGE })),
  );
  await expect(device.write(512, page(1), soon())).rejects.toThrow(/not aligned/);
  await expect(device.write(0, Buffer.alloc(512, 1), soon())).rejects.toThrow(/not aligned/);
  await expect(device.read([{ offset: 512, length: PAGE }], soon())).rejects.toThrow(/not aligned/);
  await expect(device.write(2 * PAGE, page(1), soon())).rejects.toThrow(/outside the label areas/);
  await expect(device.write(PAGE, Buffer.alloc(2 * PAGE, 1), soon())).rejects.toThrow(/outside the label areas/);
  await expect(device.write(2 * MIB, page(1), soon())).rejects.toMatchObject({ code: 'ESPIPE' });
  await expect(device.write(0, page(1), soon(-1))).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  const fresh = await helper.open(image, { writable: true }, soon());
  await expect(fresh.write(0, page(1), soon())).rejects.toThrow(/outside the label areas/);
  expect(readFileSync(image).equals(Buffer.alloc(2 * MIB))).toBe(true);
});

test('opens nothing but disks and files', async () => {
  const { scope, open } = await setUp();
  const fifo = scope.path('fifo');
  tool('mkfifo', [fifo]);
  for (const path of [fifo, scope.folder]) await expect(open(path)).rejects.toMatchObject({ code: 'ENOTBLK' });
  await expect(open(scope.path('absent'))).rejects.toMatchObject({ code: 'ENOENT' });
});

testIf({ loop: canLoop })('nodes with 512-byte and 4K sectors see each other, past a stale page cache', async () => {
  const { scope, open, image } = await setUp();
  const paths = [512, 4096].map((sectorBytes) => attachLoop(scope, image, { sectorBytes }).path);
  const [small, large] = await Promise.all(paths.map((path) => open(path)));
  expect([small.sectorBytes, large.sectorBytes, small.kind]).toEqual([512, 4096, 'block']);
  const cached = openSync(paths[1], 'r');
  scope.defer(() => closeSync(cached));
  const throughCache = (into = page(9)) => (readSync(cached, into, 0, PAGE, 0), into);
  throughCache();
  await small.write(0, page(1), soon());
  expect([await readPage(large), throughCache()]).toEqual([page(1), page(0)]);
  await large.write(0, page(2), soon());
  expect(await readPage(small)).toEqual(page(2));
});

testIf({ root: isRoot })('never falls back to cached I/O', async () => {
  const { scope, open } = await setUp();
  const folder = scope.path('ramfs');
  mkdirSync(folder);
  tool('mount', ['-t', 'ramfs', 'ramfs', folder]);
  scope.defer(() => tool('umount', ['--lazy', folder]));
  writeFileSync(`${folder}/image`, Buffer.alloc(MIB));
  await expect(open(`${folder}/image`)).rejects.toThrow(/refuses direct I\/O/);
});

testIf({ fuse: canFault })('a hung disk holds up no other, and a write that waited too long is dropped', async () => {
  const { scope, open, image } = await setUp();
  const disk = await faultyDisk(scope, makeImage(scope, { sizeMiB: 2 }));
  const [hung, healthy] = [await open(disk.path), await open(image)];
  await disk.hang();
  const blocker = readPage(hung);
  await eventually(disk.waiting);
  const queued = expect(hung.write(0, page(1), soon(200))).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  await healthy.write(0, page(2), soon());
  expect(await readPage(healthy)).toEqual(page(2));
  await queued;
  await expect(readPage(hung)).rejects.toThrow(/no answer for/);

  await disk.ok();
  await blocker;
  expect(await eventually(() => readPage(hung).catch(() => undefined))).toEqual(page(0));
  expect(await disk.writes()).toBe(0);
  await disk.failAll();
  expect(await readPage(hung)).toMatchObject({ code: 'EIO' });
  await expect(hung.write(0, page(1), soon())).rejects.toMatchObject({ code: 'EIO' });
});

testIf({ root: isRoot })('locks its memory, with what it maps later', async () => {
  const { helper, open, image } = await setUp();
  const lockedKiB = () => Number(/VmLck:\s*(\d+)/.exec(readFileSync(`/proc/${helper.pid}/status`, 'utf8'))[1]);
  const atStart = lockedKiB();
  expect(atStart).toBeGreaterThan(0);
  await open(image);
  expect(lockedKiB()).toBeGreaterThan(atStart);
});

test('outlives the signals that are meant for its holder, and its death fails every call', async () => {
  const { helper, open, image } = await setUp();
  const device = await open(image);
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.kill(helper.pid, signal);
  expect(await readPage(device)).toEqual(page(0));
  const exit = new Promise((resolve) => helper.onExit(resolve));
  process.kill(helper.pid, 'SIGKILL');
  expect(await exit).toMatch(/killed by SIGKILL/);
  await expect(readPage(device)).rejects.toMatchObject({ code: 'EPIPE' });
});

test('refuses a malformed request and goes on, and ends with its input', async () => {
  const { helper } = await setUp();
  for (const op of [0, 7, 16, 21, 99]) {
    await expect(helper.channel.call({ op, deadlineMs: soon() })).rejects.toMatchObject({ code: 'EINVAL' });
  }
  await helper.stop();
  await eventually(() => !isAlive(helper.pid));
  await expect(HelperChannel.start(packageFile('native/build/absent'))).rejects.toThrow(/is missing\. Run "make/);
});

testIf({ root: isRoot })('keeps time by CLOCK_BOOTTIME, which counts a suspend', () => {
  const helper = packageFile('native/build/mmp-helper');
  const hello = spawnSync('unshare', ['--time', '--boottime', '1000000', '--fork', helper], { input: '' }).stdout;
  expect(hello.readDoubleLE(16) - bootClock.nowMs()).toBeGreaterThan(0.999e9);
});

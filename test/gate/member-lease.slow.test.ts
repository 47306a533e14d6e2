// One leg of a mirror stops taking heartbeats behind the fs gate, and the pool goes on with the other.
import { closeSync, constants, fsyncSync, openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, vi } from 'vitest';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { inAnHour, startGate } from '../support/driven-gate.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { blockAttribute, gatedPool, gateNeeds, mountDirty, takesWrites } from '../support/gate.ts';
import { attachLoop, makeImage, MIB } from '../support/loop.ts';
import { wrapped } from '../support/member-changes.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const test = testIf({ loop: gateNeeds.loop, fuse: gateNeeds.fuse, e2fsprogs: gateNeeds.e2fsprogs });
const SIZE_MIB = 8;
const INTERVAL_MS = 2000;

const isCut = (data) => blockAttribute(blockAttribute(data, 'loop/backing_file'), 'size') === '0';

async function twoDisks(kind = ['mirror']) {
  const scope = testScope();
  const disks = [];
  for (let leg = 0; leg < 2; leg++) disks.push(await faultyDisk(scope, makeImage(scope, { sizeMiB: SIZE_MIB })));
  const paths = disks.map(({ path }) => path);
  const pool = gatedPool(scope);
  await pool.create([...kind, ...paths], INTERVAL_MS);
  await pool.import(paths);
  const opened = new Set<number>();
  const close = (fd) => opened.delete(fd) && closeSync(fd);
  scope.deferFirst(() => opened.forEach(close));
  function open(leg) {
    const fd = openSync(pool.data(leg), constants.O_RDWR);
    opened.add(fd);
    return fd;
  }
  /** How many sectors of a 4 KiB write reach that leg's disk. */
  async function landed(leg, fd) {
    const count = () => disks[leg].writtenSectors(MIB, (SIZE_MIB - 0.5) * MIB);
    const before = await count();
    try {
      writeSync(fd, Buffer.alloc(4096, 1), 0, 4096, 0);
      fsyncSync(fd);
    } catch (error) {
      if (!['EIO', 'ENOSPC'].includes(error.code)) throw error;
    }
    return (await count()) - before;
  }
  return { scope, pool, disks, open, close, landed };
}

test('a leg that another pool has taken gets no data, while the other leg does', async () => {
  const { scope, pool, disks, open, landed } = await twoDisks();
  const fds = [open(0), open(1)];
  expect(await landed(1, fds[1])).toBe(8);
  // The heartbeats need reads, and the data does not.
  await disks[1].failReads();
  const thief = gatedPool(scope, { nodeName: 'node-b' });
  await pool.until(({ devices }) => devices[1].state === 'faulted');
  await thief.create(['--force', disks[1].image]);
  expect([await landed(0, fds[0]), await landed(1, fds[1])]).toEqual([8, 0]);
  const { state, gate, suspensions, devices } = await pool.status();
  expect([state, gate.position, suspensions]).toEqual(['degraded', 'open', 0]);
  expect(devices[1].reason).toContain('its data is closed');
}, 180_000);

test('the helper closes a leg at its own deadline, before that of the pool, while the holder is frozen', async () => {
  const { scope, pool, disks, open, landed } = await twoDisks();
  const fds = [open(0), open(1)];
  const { pid } = await pool.status();
  await disks[1].failReads();
  // After two beats on the first leg alone, its lease is at least an interval ahead.
  const writes = await disks[0].writes();
  await eventually(async () => (await disks[0].writes()) >= writes + 2);
  await sleep(INTERVAL_MS / 4);
  process.kill(pid, 'SIGSTOP');
  scope.deferFirst(() => process.kill(pid, 'SIGCONT'));
  await eventually(() => isCut(pool.data(1)));
  expect([await landed(0, fds[0]), await landed(1, fds[1])]).toEqual([8, 0]);
}, 180_000);

test('a leg that comes back stays closed while it is in use, and gets a new data device after that', async () => {
  const { pool, disks, open, close, landed } = await twoDisks();
  const fd = open(1);
  await disks[1].hang();
  await pool.until(({ devices }) => devices[1].state === 'faulted');
  await disks[1].ok();
  await pool.until(({ devices }) => devices[1].state === 'stale' && devices[1].reason.includes('run mmpctl online'));
  expect(await landed(1, fd)).toBe(0);
  close(fd);
  await pool.node.ok('online', pool.name, disks[1].path);
  expect(await pool.until('online')).toMatchObject({ suspensions: 0 });
  expect(await landed(1, open(1))).toBe(8);
}, 180_000);

test("a helper that is frozen when a member's lease ends is replaced, long before the pool's lease ends", async () => {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const { gate, helper, ownership, open, seen } = await startGate(scope, { gate: 'fs', intervalMs: INTERVAL_MS });
  let untilMs = bootClock.nowMs() + 600_000;
  await open([{ ...wrapped(0, makeImage(scope)), lease: () => ({ untilMs, isWrittenOff: false }) }]);
  process.kill(helper.pid, 'SIGSTOP');
  scope.deferFirst(() => process.kill(helper.pid, 'SIGCONT'));
  untilMs = bootClock.nowMs() + 100;
  ownership.emit({ kind: 'member-leases', shortened: true });
  await eventually(() => isCut(gate.dataPath(0)));
  expect(seen[0]).toBe('suspended: the gate closed: its deadline passed');
});

test('the pool faults when a disk that it cannot do without comes back, and its data is closed for good', async () => {
  const { pool, disks, open } = await twoDisks([]);
  open(1);
  await disks[1].hang();
  await eventually(() => isCut(pool.data(1)));
  expect((await pool.status()).state).toBe('degraded');
  await disks[1].ok();
  expect((await pool.until('faulted')).reason).toContain('the fs gate has closed its data for good');
}, 180_000);

test('cut data is judged even when the data of another member cannot be set up', async () => {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const { data, open, setMembers, seen } = await startGate(scope, { gate: 'fs' });
  const member = wrapped(0, makeImage(scope));
  await open([member]);
  data.objectionToCuts = () => 'too little is left';
  await expect(setMembers([member, { ...member, index: 1, path: scope.path('gone') }])).rejects.toThrow('gone');
  expect(seen).toEqual(['faulted: too little is left']);
});

test('the gate knows which of two legs was cut first', async () => {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const { gate, open } = await startGate(scope, { gate: 'fs' });
  const untilMs = [inAnHour(), inAnHour()];
  const lease = (leg) => () => ({ untilMs: untilMs[leg], isWrittenOff: false });
  await open([0, 1].map((leg) => ({ ...wrapped(leg, makeImage(scope)), lease: lease(leg) })));
  for (const leg of [1, 0]) {
    untilMs[leg] = 0;
    await eventually(async () => (await gate.leases.send(), gate.leases.closedBecause(leg)));
  }
  const cuts = gate.leases.cutMembers().sort((a, b) => a.index - b.index);
  expect(cuts[1].sinceMs).toBeLessThan(cuts[0].sinceMs);
});

test('a cut leg that returns as another device counts as back, and its old data device stays closed', async () => {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const { gate, data, open, setMembers } = await startGate(scope, { gate: 'fs' });
  let untilMs = inAnHour();
  await open([{ ...wrapped(0, makeImage(scope)), lease: () => ({ untilMs, isWrittenOff: false }) }]);
  const fd = openSync(gate.dataPath(0), constants.O_RDWR);
  scope.deferFirst(() => closeSync(fd));
  untilMs = 0;
  await eventually(async () => (await gate.leases.send(), isCut(gate.dataPath(0)) && gate.leases.closedBecause(0)));
  // The gate tries again by itself, and the cuts are settled only at the end of each try.
  const judged = [];
  data.objectionToCuts = (cuts) => void judged.push(cuts);
  await setMembers([wrapped(0, makeImage(scope))]);
  await gate.followMembers();
  expect(judged.length).toBeGreaterThanOrEqual(2);
  for (const cuts of judged) expect(cuts).toMatchObject([{ index: 0, isBack: true }]);
  expect(isCut(gate.dataPath(0))).toBe(true);
});

/** A member on a bare disk, whose lease the test moves. */
async function besideMember() {
  const scope = testScope();
  vi.stubEnv('MMP_RUN_DIR', scope.path('run'));
  const { path } = attachLoop(scope, makeImage(scope));
  const { gate, ownership, open, seen } = await startGate(scope, { gate: 'fs' });
  let untilMs = inAnHour();
  await open([{ layout: 'beside', index: 0, path, lease: () => ({ untilMs, isWrittenOff: false }) }]);
  async function setLease(isValid, told) {
    untilMs = isValid ? inAnHour() : 0;
    await eventually(async () => (await gate.leases.send(), told(gate.leases.closedBecause(0), seen)));
  }
  return {
    ownership,
    seen,
    mount: () => mountDirty(scope, path).folder,
    lapse: () => setLease(false, (reason) => /Do not mount|shut down/.test(reason)),
    renew: () => setLease(true, (reason) => reason === undefined),
  };
}

test('the pool faults when the lapse of one member shuts a file system down', async () => {
  const { mount, lapse, seen } = await besideMember();
  const folder = mount();
  await lapse();
  expect(takesWrites(folder)).toBe(false);
  expect(seen).toEqual([expect.stringMatching(/^faulted: .*has shut down the file system/)]);
});

for (const what of ['the pool is lost', 'the member comes back and lapses again']) {
  test(`a file system that was mounted after a lapse is shut down when ${what}`, async () => {
    const { mount, lapse, renew, ownership, seen } = await besideMember();
    await lapse();
    const folder = mount();
    expect([takesWrites(folder), seen]).toEqual([true, []]);
    if (what === 'the pool is lost') ownership.fault('a test');
    else await renew().then(lapse);
    await eventually(() => !takesWrites(folder));
  });
}

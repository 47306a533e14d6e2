// doctor --test-reservations, on storage that works and on storage with each defect that it is to find.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { codedError } from '../../../src/linux/helper-wire.ts';
import { ioDeadlineMs, withHelper } from '../../../src/linux/helper.ts';
import { rewriteFirstBlock, testReservations } from '../../../src/operations/reservations/test-pool.ts';
import { tryTakeover } from '../../../src/operations/reservations/trial.ts';
import { digestOf } from '../../support/pool.ts';
import { writeAt } from '../../support/zfs-fixtures.ts';
import { FakeLun } from './fake-storage.ts';
import { bench, FENCE_SCSI_KEY } from './support.ts';

const keys = ['4d4daaaa00000001', '4d4daaaa00000002'];
const trial = (lun, deadlineMs = ioDeadlineMs) =>
  tryTakeover({ lun, keys, deadlineMs, write: ({ name }) => lun.write(name) });
const failing = (code) => () => Promise.reject(codedError(code, code));

/** Has `write` stand in for the write with this number. */
function atWrite(lun, number, write) {
  const usual = lun.write.bind(lun);
  let count = 0;
  lun.write = (name) => (++count === number ? write() : usual(name));
}

test.each([
  ['works', () => {}, 'passed', undefined],
  ['takes every write', (lun) => (lun.write = async () => {}), 'failed', /which had no key/],
  ['refuses every write', (lun) => (lun.write = failing('EBADE')), 'failed', /which had a key/],
  ['lets a preempted path write', (lun) => atWrite(lun, 3, async () => {}), 'failed', /was preempted/],
  ['cannot abort', (lun) => (lun.failing.abort = 'EOPNOTSUPP'), 'failed', /preemption with abort/],
  ['ignores a preemption', (lun) => (lun.paths()[1].preempt = async () => {}), 'failed', /did not carry it out/],
  ['ignores a reservation', (lun) => (lun.paths()[0].reserve = async () => {}), 'failed', /does not keep/],
  ['has no reservations', (lun) => (lun.failing.read = 'EOPNOTSUPP'), 'failed', /no persistent/],
  ['fails a write for another cause', (lun) => (lun.write = failing('EIO')), 'untested', /another cause/],
  ['has one path down', (lun) => lun.down.add(0), 'untested', /only one working path/],
  [
    'loses the first path midway',
    (lun) => atWrite(lun, 1, () => (lun.down.add(0), failing('EIO')())),
    'untested',
    /EIO/,
  ],
  [
    'loses the second path midway',
    (lun) => atWrite(lun, 3, () => (lun.down.add(1), failing('EIO')())),
    'untested',
    /EIO/,
  ],
])('storage that %s is judged so, and keeps no key', async (_name, spoil, result, reason) => {
  const lun = new FakeLun();
  spoil(lun);
  expect(await trial(lun)).toEqual({ result, reason: reason && expect.stringMatching(reason) });
  expect([lun.keys.size, lun.holding]).toEqual([0, undefined]);
});

test.each([
  [[0], 'untested'],
  [[0, 0], 'untested'],
  [[0, 0, 1], 'passed'],
])('paths of the initiators %j give %s', async (initiators, result) => {
  const lun = new FakeLun('/dev/lun', initiators);
  expect([(await trial(lun)).result, lun.keys.size]).toEqual([result, 0]);
});

test('a lease that ends at any step leaves no key and no pass', async () => {
  for (let steps = 0, result; result !== 'passed'; steps++) {
    const lun = new FakeLun();
    let left = steps;
    ({ result } = await trial(lun, () => {
      if (left-- === 0) throw new Error('no lease');
      return ioDeadlineMs();
    }));
    expect([result, lun.keys.size]).toEqual([left < 0 ? 'untested' : 'passed', 0]);
  }
});

test("other software's keys are left alone, and a key that cannot be removed is reported", async () => {
  const [foreign, lost] = [new FakeLun(), new FakeLun()];
  foreign.reserveFor(FENCE_SCSI_KEY);
  expect([await trial(foreign), foreign.changes]).toEqual([
    { result: 'untested', reason: expect.stringMatching(/fence_scsi/) },
    [],
  ]);
  atWrite(lost, 3, () => (lost.down.add(0).add(1), failing('EBADE')()));
  expect(await trial(lost)).toEqual({ result: 'failed', reason: expect.stringMatching(/may be left.*--clear/) });
});

describe.concurrent('a pool', () => {
  const hardwareOf = ({ makeStorage, luns }) => ({
    makeStorage,
    write: (_helper, path) => luns.find(({ name }) => path.startsWith(name)).write(path),
  });

  for (const reservation of ['on', 'off']) {
    test(`with reservation=${reservation} is refused while it is live, and is left exported`, async (context) => {
      const pool = bench(context);
      const run = () => testReservations(pool.target, {}, hardwareOf(pool));
      await pool.create(reservation);
      await pool.own();
      await expect(run()).rejects.toMatchObject({ failure: 'busy' });
      expect((await pool.node.run('doctor', '--test-reservations', 'tank')).code).toBe(16);
      await pool.node.crash();
      if (reservation === 'off') for (const lun of pool.luns) [lun.holding] = [undefined, lun.keys.clear()];
      expect(await run()).toMatchObject({ reservation, result: 'passed' });
      pool.luns[1].write = async () => {};
      expect(await run()).toMatchObject({ result: 'failed', luns: [{ result: 'passed' }, { result: 'failed' }] });
      expect(pool.keysLeft()).toEqual([]);
      expect(await pool.node.json('inspect', ...pool.images)).toMatchObject({ activity: 'clean' });
    });
  }

  test('sends no heartbeat to a LUN during its trial', async (context) => {
    const pool = bench(context, 1);
    await pool.create();
    const digests = [];
    atWrite(pool.luns[0], 2, async () => {
      digests.push(digestOf(...pool.images));
      await sleep(5500);
      digests.push(digestOf(...pool.images));
    });
    expect(await testReservations(pool.target, {}, hardwareOf(pool))).toMatchObject({ result: 'passed' });
    expect(digests[1]).toBe(digests[0]);
  });

  test('on images does not pass', async (context) => {
    const { create, node, images } = bench(context, 1);
    await create('off');
    expect(await node.run('doctor', '--test-reservations', 'tank', '-d', images[0])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/cannot be tested from this node, because it is an image/),
    });
    expect((await node.run('doctor', '-d', images[0])).code).toBe(2);
  });

  test('has the same bytes after the trial write', async (context) => {
    const [image] = bench(context, 1).images;
    writeAt(image, 0, Buffer.alloc(8192, 'precious'));
    const before = digestOf(image);
    await withHelper((helper) => rewriteFirstBlock(helper, image, ioDeadlineMs()));
    expect(digestOf(image)).toBe(before);
  });
});

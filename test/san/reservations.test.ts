// The storage refuses an owner that has been taken over. What counts is what reaches the images behind the target.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect } from 'vitest';
import { eventually } from '../support/node.ts';
import {
  keysOn,
  landedDuring,
  pauseAt,
  recordCommands,
  ReservedPool,
  wake,
  writeBlock,
} from '../support/san/reserved.ts';
import { sanTest, useBed } from '../support/san/suite.ts';

const LONG = { tags: 'long' };
const SIZE_MIB = 32;
let pool: ReservedPool;
let writers;

const bed = useBed({ luns: { a: SIZE_MIB }, nodes: 2 }, async ({ luns, nodes }) => {
  pool = new ReservedPool('tank', [luns.a]);
  await pool.create(nodes[0]);
});
const parts = () => ({ n1: bed().nodes[0], n2: bed().nodes[1], lun: bed().luns.a });

afterEach(async () => {
  const { n1, n2, lun } = parts();
  n1.tapPaths(undefined);
  await lun.disk.ok();
  if (!n1.isRunning) await wake(n1);
  await writers?.kill();
  writers = undefined;
  for (const node of [n1, n2]) await node.until(`mmpctl export ${pool.name}`);
});

async function writingOn(node, flags = '') {
  const key = await pool.import(node, flags);
  writers = pool.flood(node);
  await pool.untilWritten(SIZE_MIB);
  return key;
}

/** n2 takes the pool and writes no data, so whatever data lands is n1's. `comeBack` ends when n1 has had its chance. */
async function expectShutOut(comeBack: () => Promise<unknown>, { paths = 2, alarm = false } = {}) {
  const { n1, n2 } = parts();
  const key = await pool.import(n2);
  const before = await pool.dataLanded(SIZE_MIB);
  const sectors = await landedDuring(bed(), n1, comeBack);
  expect({ sectors, data: (await pool.dataLanded(SIZE_MIB)) - before }).toEqual({ sectors: 0, data: 0 });
  const status = await pool.status(n2);
  expect(status).toMatchObject({ state: 'online', suspensions: 0, reservation: { enforced: true } });
  expect(status.lateWriter).toEqual(alarm ? expect.objectContaining({ isUnconfirmed: true }) : undefined);
  if (alarm) await n2.sh('mmpctl set late_writer=none tank');
  await expect
    .poll(() => keysOn(n2, pool.devices[0]), { timeout: 60_000 })
    .toEqual({ keys: Array(paths).fill(key), holder: key });
}

async function wakeAndFault() {
  const { n1 } = parts();
  await wake(n1);
  return pool.until(n1, ({ state }) => state === 'faulted');
}

sanTest('an owner that is paused under full load lands nothing after the takeover', async () => {
  const { n1 } = parts();
  await writingOn(n1);
  await n1.pause();
  await expectShutOut(wakeAndFault);
  const { reason, lateWrites } = await pool.status(n1);
  expect(reason).toContain('n2');
  expect(lateWrites).toBeUndefined();
});

sanTest('a node without ocf-mmp cannot write to a held pool, and can after the export', async () => {
  const { n1, n2, lun } = parts();
  await pool.import(n1);
  expect(
    await landedDuring(bed(), n2, () => expect(n2.sh(writeBlock(lun.device))).rejects.toThrow('Invalid exchange')),
  ).toBe(0);
  await pool.export(n1);
  expect(await keysOn(n2, lun.device)).toEqual({ keys: [], holder: undefined });
  expect(await landedDuring(bed(), n2, () => n2.sh(writeBlock(lun.device)))).toBe(8);
});

describe('beyond the short set', LONG, () => {
  sanTest('without reservations, the same pause lands data', async () => {
    const { n1, n2 } = parts();
    await n1.sh(`mmpctl set reservation=off tank ${pool.where}; ${pool.importCommand()}`);
    writers = pool.flood(n1);
    await pool.untilWritten(SIZE_MIB);
    await n1.pause();
    await n2.sh(pool.importCommand());
    const before = await pool.dataLanded(SIZE_MIB);
    expect((await wakeAndFault()).lateWrites).toHaveLength(1);
    expect(await pool.dataLanded(SIZE_MIB)).toBeGreaterThan(before);
    await n2.sh('mmpctl set late_writer=none tank; mmpctl set reservation=on tank');
  });

  sanTest('a clean import sends twelve commands for a LUN with two paths', async () => {
    const { n1 } = parts();
    const commands = recordCommands(n1);
    await pool.import(n1);
    const reserved = commands.indexOf('reserve');
    expect(commands.slice(0, reserved + 3)).toEqual([
      ...['read keys', 'read keys', 'read keys', 'register', 'register'],
      ...['read keys', 'read reservation', 'read keys', 'read reservation'],
      ...['reserve', 'read keys', 'read reservation'],
    ]);
  });

  const nth =
    (name, count = 1) =>
    (commands) =>
      commands.filter((each) => each === name).length === count;
  const after = (name) => (commands) => commands.at(-2) === name && commands.at(-1) !== name;

  for (const [step, isTime] of Object.entries({
    'its first registration': nth('register'),
    'its second registration': nth('register', 2),
    'its claim': after('register'),
    'its look at the keys after the claim': nth('read reservation', 2),
    'its reserve': nth('reserve'),
    'its last look at the keys': after('reserve'),
  })) {
    sanTest(`an importer that is paused before ${step} lands nothing`, async () => {
      const { n1 } = parts();
      writers = pool.flood(n1);
      const paused = pauseAt(n1, isTime);
      const importing = n1.run(pool.importCommand());
      await paused;
      await expectShutOut(async () => {
        await wake(n1);
        expect(await importing).toMatchObject({ exitCode: 16, stderr: expect.stringContaining('n2') });
      });
    });
  }

  sanTest('an importer that is paused before it preempts a dead owner does not preempt the next', async () => {
    const { n1, n2 } = parts();
    await pool.import(n2);
    const { pid } = await pool.status(n2);
    await n2.sh(`kill -KILL ${pid}`);
    await n2.until('mmpctl export tank');
    writers = pool.flood(n1);
    const paused = pauseAt(n1, nth('preempt and abort'));
    const importing = n1.run(pool.importCommand());
    await paused;
    // It has put an abort on record, and the next owner cannot tell what became of that.
    await expectShutOut(
      async () => {
        await wake(n1);
        expect((await importing).exitCode).not.toBe(0);
      },
      { alarm: true },
    );
  });

  // A registration of the key over itself only asks whether a path has it.
  for (const [step, isTime] of Object.entries({
    'its registration': nth('register'),
    'its claim': after('register'),
    'its reserve': nth('reserve'),
    'its last look at the keys': after('reserve'),
  })) {
    sanTest(`an owner that is paused in a resume, before ${step}, lands nothing`, async () => {
      const { n1 } = parts();
      await writingOn(n1);
      const { pid } = await pool.status(n1);
      await n1.sh(`kill -STOP ${pid}`);
      await n1.until('dmsetup info mmp-tank-0 | grep -q SUSPENDED');
      await bed().target.forgetKeys();
      const paused = pauseAt(n1, isTime);
      void n1.run(`kill -CONT ${pid}`);
      await paused;
      await expectShutOut(wakeAndFault);
    });
  }

  for (const [step, isTime] of Object.entries({
    'it asks the new path': nth('register'),
    'its registration': nth('register', 2),
    'its last look at the keys': (commands) => nth('register', 2)(commands) && commands.at(-1) === 'read keys',
  })) {
    sanTest(`an owner that is paused in the repair of a path, before ${step}, lands nothing`, async () => {
      const { n1 } = parts();
      await writingOn(n1);
      const paused = pauseAt(n1, isTime);
      const loggingIn = n1.logInAnew(1);
      await paused;
      await expectShutOut(wakeAndFault);
      await loggingIn;
    });
  }

  sanTest('an owner whose holder and helper are killed, with nothing to close its gate, lands nothing', async () => {
    const { n1 } = parts();
    await writingOn(n1);
    const { pid, helperPid } = await pool.status(n1);
    // The stop hook would close the gate.
    await n1.sh(`hook=$(pgrep -x mmp-await); kill -STOP $hook ${pid} ${helperPid}; kill -KILL ${pid} ${helperPid}`);
    await expectShutOut(async () => {
      await sleep(5000);
      expect(await n1.sh('dmsetup table mmp-tank-0; dmsetup info mmp-tank-0')).toMatch(/linear[^]*ACTIVE/);
    });
    await n1.sh('kill -CONT $(pgrep -x mmp-await)');
  });

  sanTest('writes that were queued in multipath while all paths were down do not land', async () => {
    const { n1 } = parts();
    await n1.queueIfNoPath(true);
    await writingOn(n1);
    await n1.cutPaths();
    await n1.until("[ $(awk '{print $2}' /sys/block/$(basename $(realpath /dev/mapper/mmp-tank-0))/inflight) -gt 0 ]");
    await expectShutOut(async () => {
      await n1.restorePaths();
      await pool.until(n1, ({ state }) => state === 'faulted');
    });
    await n1.queueIfNoPath(false);
  });

  async function pauseWithStalledWrites() {
    const { n1, n2, lun } = parts();
    await writingOn(n1);
    await lun.disk.hangWritesBetween(2 ** 20, (SIZE_MIB - 0.5) * 2 ** 20);
    await eventually(async () => (await lun.disk.waiting()) > 0);
    await n1.pause();
    await n2.until(`dd if=${lun.device} of=/dev/null bs=4k count=1 iflag=direct`, 60);
  }

  /** Linux's target answers an abort only once the old owner has heard of it, and hangs if it gets a second before. */
  async function endStall() {
    await parts().lun.disk.ok();
    await wakeAndFault();
  }

  sanTest('an abort that outlasts the import leaves an alarm for the next', async () => {
    const { n2 } = parts();
    await pauseWithStalledWrites();
    expect(await n2.run(pool.importCommand())).toMatchObject({
      exitCode: 1,
      // The heartbeats stop too, if they take the path on which the target waits.
      stderr: expect.stringMatching(/cannot reserve|the lease lapsed/),
    });
    await endStall();
    await n2.until(pool.importCommand());
    expect((await pool.status(n2)).lateWriter).toMatchObject({ node: 'n1', isUnconfirmed: true });
    expect(await n2.sh('mmpctl status tank || true')).toMatch(/ALARM.*has not confirmed that it aborted/);
    await n2.sh('mmpctl set late_writer=none tank');
  });

  sanTest('writes that the target has accepted and stalled do not land after the new gate opens', async () => {
    const { n2, lun } = parts();
    await pauseWithStalledWrites();
    const stalled = await pool.dataLanded(SIZE_MIB);
    const commands = recordCommands(n2);
    const importing = n2.run(pool.importCommand());
    await eventually(
      () => commands.includes('preempt and abort'),
      () => 'the preemption',
      180_000,
    );
    // This target cannot take back what it has given to its disk, so its abort waits.
    await sleep(4000);
    expect((await n2.run(`test -e ${pool.data}`)).exitCode).toBe(1);
    await endStall();
    // The wait can cost this import its lease, and then the next one opens the gate.
    await importing;
    await n2.until(pool.importCommand());
    const opened = await pool.dataLanded(SIZE_MIB);
    expect(opened).toBeGreaterThan(stalled);
    await n2.sh('mmpctl set late_writer=none tank');
    await sleep(5000);
    expect([await pool.dataLanded(SIZE_MIB), await lun.disk.waiting()]).toEqual([opened, 0]);
    n2.tapPaths(undefined);
  });

  // Last, because it takes multipath away.
  sanTest('on one path, a paused owner lands nothing either', async () => {
    const { n1, n2, lun } = parts();
    for (const node of [n1, n2]) {
      await node.sh(`systemctl stop multipathd.socket multipathd; udevadm settle; dmsetup remove --retry a
        ln -s ${await node.pathDevice(lun, 0)} /dev/lone`);
    }
    pool = new ReservedPool('tank', [lun], ['/dev/lone']);
    await writingOn(n1);
    await n1.pause();
    await expectShutOut(
      async () => {
        await n1.resume();
        await pool.until(n1, ({ state }) => state === 'faulted');
      },
      { paths: 1 },
    );
  });
});

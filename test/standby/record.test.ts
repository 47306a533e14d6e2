// An import with a record that a real watch has left, and with each way of spoiling it.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { bootClock } from '../../src/linux/boot-clock.ts';
import { MAX_RECORD_AGE_MS } from '../../src/standby/record.ts';
import { makeImage } from '../support/loop.ts';
import { eventually, importArgs, makeNodes } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

const WAIT_MS = 4 * 400;
const recordPath = (node) => `${node.runDir}/.standby/tank`;

function sealed(record) {
  const body = JSON.stringify(record);
  return `${createHash('sha256').update(body).digest('hex')}\n${body}`;
}

/** Each gets a true record that is as good as new, and gives the file's text. */
const SPOILERS = {
  stale: (record) => sealed({ ...record, savedAtMs: record.savedAtMs - MAX_RECORD_AGE_MS - 1 }),
  'from the future': (record) => sealed({ ...record, savedAtMs: record.savedAtMs + 3_600_000 }),
  'from another boot': (record) => sealed({ ...record, clock: record.clock.replace(/^./, 'x') }),
  'short of a device': (record) => sealed({ ...record, devices: record.devices.slice(1) }),
  'of other content': (record) =>
    sealed({ ...record, devices: record.devices.map((it) => ({ ...it, fingerprint: '' })) }),
  'of another configuration': (record) => sealed({ ...record, version: `${record.version}0` }),
  'cut off': (record) => sealed(record).slice(0, -20),
  'damaged in one digit': (record) => sealed(record).replace(/"sinceMs":\d/, '"sinceMs":-1'),
};

test('only a whole and fresh record of this boot saves the wait', async () => {
  const scope = testScope();
  const [owner, watcher] = makeNodes(scope, 2);
  const disks = [0, 1].map(() => makeImage(scope, { sizeMiB: 4 }));
  await owner.ok('create', 'tank', '--interval', '400', 'mirror', ...disks);
  await owner.ok(...importArgs(disks));
  await owner.crash();
  const watch = watcher.start('watch', 'tank', '0.1', ...disks.flatMap((disk) => ['-d', disk]));
  await eventually(() => watch.output.stdout.includes('would not wait') && existsSync(recordPath(watcher)));
  watch.kill('SIGINT');
  await watch.done;
  const record = JSON.parse(readFileSync(recordPath(watcher), 'utf8').split('\n')[1]);

  // Every case has a copy of the disks as the crash left them.
  async function importWith(textOf, mode = 0o644) {
    const [node] = makeNodes(scope, 1);
    const copies = disks.map((disk) => {
      const copy = scope.path('copy');
      writeFileSync(copy, readFileSync(disk));
      return copy;
    });
    mkdirSync(dirname(recordPath(node)), { recursive: true });
    writeFileSync(recordPath(node), textOf({ ...record, savedAtMs: bootClock.nowMs() }));
    chmodSync(recordPath(node), mode);
    await node.ok(...importArgs(copies, ['--interval', '5000']));
    return node.status();
  }

  expect((await importWith(sealed)).creditedMs).toBeGreaterThanOrEqual(WAIT_MS);
  const cases = [...Object.entries(SPOILERS), ['open to other users', sealed, 0o666]];
  for (const some of [cases.slice(0, 5), cases.slice(5)]) {
    await Promise.all(
      some.map(async ([name, spoil, mode]) => {
        const { creditedMs, waitedMs } = await importWith(spoil, mode);
        expect(creditedMs, name).toBe(0);
        expect(waitedMs, name).toBeGreaterThanOrEqual(WAIT_MS);
      }),
    );
  }
});

test('a record of long quiet does not get past an owner that has come back', async () => {
  const scope = testScope();
  const [owner, watcher] = makeNodes(scope, 2);
  const disk = makeImage(scope, { sizeMiB: 4 });
  await owner.ok('create', 'tank', '--interval', '400', disk);
  await owner.ok(...importArgs([disk]));
  const pid = owner.holderPid();
  process.kill(pid, 'SIGSTOP');
  scope.deferFirst(() => process.kill(pid, 'SIGCONT'));
  const watch = watcher.start('watch', 'tank', '0.1', '-d', disk);
  await eventually(() => watch.output.stdout.includes('would not wait'));
  watch.kill('SIGKILL');
  process.kill(pid, 'SIGCONT');
  await owner.until(({ state, suspensions }) => state === 'online' && suspensions > 0);

  const record = JSON.parse(readFileSync(recordPath(watcher), 'utf8').split('\n')[1]);
  writeFileSync(recordPath(watcher), sealed({ ...record, savedAtMs: bootClock.nowMs() }));
  expect(await watcher.run(...importArgs([disk]))).toMatchObject({ code: 16 });
});

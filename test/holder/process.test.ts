import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { hasTool, tool } from '../support/loop.ts';
import { eventually, importArgs, isAlive, makeNode } from '../support/node.ts';
import { digestOf, makePool } from '../support/pool.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

test('starts at once on one node give one holder', async () => {
  const { images, a } = await makePool(testScope());
  const statuses = await Promise.all([1, 2, 3, 4].map(() => a.json(...importArgs(images))));
  expect(new Set(statuses.map(({ pid }) => pid))).toEqual(new Set([a.holderPid()]));
});

test('the holder is detached, its socket is private, and export ends it with its helper', async () => {
  const { images, a } = await makePool(testScope());
  const { pid, helperPid } = await a.json(...importArgs(images));
  const session = Number(readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[3]);
  expect(session).toBe(pid);
  expect(statSync(`${a.runDir}/tank`).mode & 0o777).toBe(0o700);
  expect(statSync(`${a.runDir}/tank/control.sock`).mode & 0o777).toBe(0o600);
  await a.ok('export', 'tank');
  await eventually(() => !isAlive(pid) && !isAlive(helperPid));
  expect(a.pools()).toEqual([]);
});

test('a stale socket and a reused pid fool nothing', async () => {
  const scope = testScope();
  const { images, a } = await makePool(scope);
  await a.ok(...importArgs(images));
  await a.crash();
  const bystander = spawn('sleep', ['300']);
  scope.defer(() => bystander.kill());
  const record = `${a.runDir}/tank/holder.json`;
  writeFileSync(record, JSON.stringify({ ...JSON.parse(readFileSync(record, 'utf8')), pid: bystander.pid }));

  expect((await a.status()).state).toBe('died');
  expect(await a.json(...importArgs(images))).toMatchObject({ state: 'online', unclean: true });
  await a.ok('export', 'tank');
  expect(isAlive(bystander.pid)).toBe(true);
});

test('nonsense on the control socket disturbs nothing', async () => {
  const { images, a } = await makePool(testScope());
  const { pid } = await a.json(...importArgs(images));
  for (const text of [
    'junk\n',
    '{}\n',
    '[]\n',
    '{"version":1,"op":"tune"}\n',
    '{"version":1,"op":"operate"}\n',
    '{"op',
  ]) {
    const socket = connect(`${a.runDir}/tank/control.sock`).end(text).resume();
    await once(socket, 'close');
  }
  expect(await a.json('check', 'tank')).toMatchObject({ state: 'online', pid, failmode: 'continue' });
});

test('SIGTERM exports', async () => {
  const { images, a, b } = await makePool(testScope());
  process.kill((await a.json(...importArgs(images))).pid, 'SIGTERM');
  await a.until('exported');
  expect((await b.json('inspect', ...images)).activity).toBe('clean');
});

test.each(['SIGINT', 'SIGKILL'])('%s to a waiting import leaves nothing behind', async (signal) => {
  const { images, a, b } = await makePool(testScope(), 'D', { intervalMs: 60_000 });
  await a.ok(...importArgs(images));
  await a.crash();
  const before = digestOf(...images);
  const importer = b.start(...importArgs(images));
  const { pid, helperPid } = await b.until((status) => status.helperPid);
  importer.kill(signal);
  expect((await importer.done).code).not.toBe(0);
  await eventually(() => !isAlive(pid) && !isAlive(helperPid));
  expect(b.pools()).toEqual([]);
  expect(digestOf(...images)).toBe(before);
});

test('a holder whose helper dies is faulted', async () => {
  const { images, a } = await makePool(testScope());
  process.kill((await a.json(...importArgs(images))).helperPid, 'SIGKILL');
  expect((await a.until('faulted')).reason).toContain('helper');
  expect(await a.json('export', 'tank')).toMatchObject({ clean: false });
});

test('export ends a frozen holder', async () => {
  const { images, a } = await makePool(testScope());
  const { pid } = await a.json(...importArgs(images));
  process.kill(pid, 'SIGSTOP');
  expect(await a.json('export', 'tank')).toMatchObject({ wasHeld: true, clean: false });
  expect(isAlive(pid)).toBe(false);
});

test('a log that blocks holds up no beat', async () => {
  const scope = testScope();
  const { images } = await makePool(scope);
  tool('mkfifo', [`${scope.folder}/tank.log`]);
  const node = makeNode(scope, 'node-a', { MMP_LOG_DIR: scope.folder });
  const { pid } = await node.json(...importArgs(images));
  expect(await node.until(({ seq }) => seq > 5)).toMatchObject({ state: 'online' });
  expect(await node.json('export', 'tank')).toMatchObject({ clean: true });
  await eventually(() => !isAlive(pid));
});

testIf({ socat: hasTool('socat') })("log lines reach the system's log", async () => {
  const scope = testScope();
  const { images } = await makePool(scope);
  const socket = scope.path('syslog');
  const syslog = spawn('socat', ['-u', `UNIX-RECV:${socket}`, '-']);
  scope.defer(() => syslog.kill());
  let received = '';
  syslog.stdout.on('data', (text) => (received += text));
  await eventually(() => statSync(socket, { throwIfNoEntry: false }));

  const { pid } = await makeNode(scope, 'node-a', { MMP_SYSLOG_SOCKET: socket }).json(...importArgs(images));
  await expect.poll(() => received, { timeout: 30_000 }).toMatch(new RegExp(`<30>.*mmp\\[${pid}\\]: tank: online`));
});

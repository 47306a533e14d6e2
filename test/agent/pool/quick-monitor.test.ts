// The monitor that the launcher answers without Node.js. It may say yes only where the program would.
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { fakeTools } from '../../support/fake-tools.ts';
import { importArgs } from '../../support/node.ts';
import { beatAsRival } from '../../support/rival.ts';
import { poolBed, saying } from './bed.ts';

const LEFT_TO_PROGRAM = 42;

/** `isQuick` calls a monitor whose Node.js only says that it was reached. */
async function quickBed(context, options) {
  const bed = await poolBed(context, options);
  const nodejs = `${fakeTools(bed.scope, { node: `echo $MMP_SPENT_MS; exit ${LEFT_TO_PROGRAM}` }).folder}/node`;
  const monitor = (call = {}) => bed.onA('monitor', { ...call, env: { ...call.env, MMP_NODEJS: nodejs } });
  const isQuick = async (call) => {
    // A busy machine can make a healthy holder miss the launcher's short wait.
    for (let tries = 0; tries < 20; tries++) {
      const { code, stdout } = await monitor(call);
      expect([0, LEFT_TO_PROGRAM]).toContain(code);
      if (code === 0 || !(Number(stdout) > 0)) return code === 0;
    }
    throw new Error('the holder does not answer');
  };
  return { ...bed, monitor, isQuick };
}

test.concurrent("only a plain question about the resource's own holder is answered", async (context) => {
  const { onA, managed, isQuick } = await quickBed(context);
  expect(await isQuick(managed)).toBe(false);
  await onA('start', managed);
  const withEnv = (env) => ({ ...managed, env: { ...managed.env, ...env } });
  for (const call of [
    managed,
    { ...managed, recurring: true, level: 0, params: { read_only: 'false', depth: '0' } },
    { ...managed, resource: 'tank-mmp:1' },
    withEnv({ OCF_RESKEY_CRM_meta_on_node: undefined }),
  ]) {
    expect(await isQuick(call), JSON.stringify(call)).toBe(true);
    expect(await onA('monitor', { ...call, env: { ...call.env, MMP_SPENT_MS: '0' } })).toMatchObject({ code: 0 });
  }
  for (const call of [
    {},
    { ...managed, resource: 'other' },
    { ...managed, resource: 'tank-mmp","resource":"tank-mmp' },
    { ...managed, level: 10 },
    ...['depth', 'OCF_CHECK_LEVEL', 'CRM_meta_depth'].map((name) => ({ ...managed, params: { [name]: '10' } })),
    ...['true', 'YES', ' 1'].map((value) => ({ ...managed, params: { read_only: value } })),
    ...['other', 'tank/.', './tank', '', undefined].map((pool) => ({ ...managed, params: { pool } })),
  ]) {
    expect(await isQuick(call), JSON.stringify(call)).toBe(false);
  }
});

test.concurrent('a pool that was imported by hand is looked at by the program first', async (context) => {
  const { a, images, onA, managed, isQuick } = await quickBed(context);
  await a.ok(...importArgs(images));
  const recurring = { ...managed, recurring: true };
  // The note of an earlier holder that had the same pid.
  writeFileSync(`${a.runDir}/tank/resource-`, `${a.holderPid()} 1`);
  expect([await isQuick({}), await isQuick(recurring)]).toEqual([false, false]);
  await onA('monitor');
  await onA('monitor', managed);
  expect([await isQuick({}), await isQuick(recurring)]).toEqual([true, false]);
  await onA('monitor', recurring);
  expect(await isQuick(recurring)).toBe(true);
});

test.concurrent('the very next monitor sees a holder that is frozen, degraded, faulted or dead', async (context) => {
  const { a, images, onA, monitor, isQuick } = await quickBed(context, { disks: 3, interval: '10min' });
  await onA('start');
  expect(await isQuick()).toBe(true);
  process.kill(a.holderPid(), 'SIGSTOP');
  const frozen = await monitor().finally(() => process.kill(a.holderPid(), 'SIGCONT'));
  expect(frozen).toMatchObject({ code: LEFT_TO_PROGRAM, stdout: '250' });

  await a.ok('offline', 'tank', images[2]);
  expect(await isQuick()).toBe(false);
  expect(await onA('monitor')).toMatchObject(saying(190, 'offline'));
  await onA('stop');
  await onA('start');
  beatAsRival(images[0], 'rival');
  await onA('monitor', { level: 10 });
  expect(await isQuick()).toBe(false);
  await a.crash();
  expect(await isQuick()).toBe(false);
  expect(await onA('monitor')).toMatchObject(saying(1, 'died'));
});

test.concurrent('a holder of an earlier release, which does not know the question, is no yes', async (context) => {
  const { scope, a, managed, isQuick } = await quickBed(context);
  const questions = [];
  const server = createServer((socket) =>
    socket.once('data', (line) => {
      questions.push(JSON.parse(String(line)).op);
      socket.end('{"error":{"failure":"failed","message":"its holder is too old for that."}}\n');
    }),
  );
  mkdirSync(`${a.runDir}/tank`, { recursive: true });
  await new Promise((resolve) => server.listen(`${a.runDir}/tank/control.sock`, resolve));
  scope.deferFirst(() => new Promise((resolve) => server.close(resolve)));
  expect(await isQuick(managed)).toBe(false);
  expect(questions).toContain('vouch');
});

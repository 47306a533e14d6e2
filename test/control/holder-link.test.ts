// Holders that are started before they are asked: beside the agent, and in advance by the controller.
import { spawn } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { READY_VARIABLE } from '../../src/control/ready-holder.ts';
import { unlessGone } from '../../src/linux/files.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { poolBed, saying, silent } from '../agent/pool/bed.ts';
import { fakeTools } from '../support/fake-tools.ts';
import { eventually, importArgs, isAlive } from '../support/node.ts';

function holdersOf({ runDir }) {
  const has = (pid, file, text) => unlessGone(() => readFileSync(`/proc/${pid}/${file}`, 'utf8'))?.includes(text);
  const isHolder = (pid) => has(pid, 'cmdline', '/dist/holder.cjs\0') && has(pid, 'environ', `=${runDir}\0`);
  return readdirSync('/proc').map(Number).filter(Boolean).filter(isHolder);
}

/** As the controller starts it. */
async function startReady(scope, node, root = packageFile('.')) {
  const env = { ...node.env, NODE_OPTIONS: undefined, MMP_NODE_NAME: 'stale-name', [READY_VARIABLE]: '1' };
  const holder = spawn(process.execPath, [`${root}/dist/holder.cjs`, 'tank'], { env, detached: true });
  scope.defer(() => holder.kill('SIGKILL'));
  const socket = `${node.runDir}/.ready/tank/control.sock`;
  await eventually(() => existsSync(socket));
  return Object.assign(holder, { socket });
}

/** A busy machine can make a ready holder miss the launcher's short wait, so this tries until one is taken. */
async function startThroughReady({ scope, a, onA }, call, idleMs = 0) {
  for (let tries = 0; tries < 10; tries++) {
    const ready = await startReady(scope, a);
    await sleep(idleMs);
    const outcome = await onA('start', call);
    if (outcome.code !== 0 || a.holderPid() === ready.pid) return { ready, outcome };
    await onA('stop', call);
    await eventually(() => !isAlive(ready.pid));
  }
  throw new Error('no start has taken the ready holder');
}

describe.concurrent('beside the agent', () => {
  test('one that is not needed ends, and the one that is leads its own session', async (context) => {
    const { a, onA } = await poolBed(context);
    expect(await onA('start', { params: { failmode: 'explode' } })).toMatchObject({ code: 6 });
    await eventually(() => holdersOf(a).length === 0);
    for (let starts = 0; starts < 2; starts++) expect(await onA('start')).toMatchObject(silent(0));
    await eventually(() => holdersOf(a).length === 1);
    const pid = a.holderPid();
    expect(holdersOf(a)).toEqual([pid]);
    expect(readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[3]).toBe(String(pid));
  });

  test("it writes the cluster's name for the node, which the agent learns after both have started", async (context) => {
    const { a, onA, managed } = await poolBed(context);
    const env = { ...managed.env, MMP_NODE_NAME: undefined, OCF_RESKEY_CRM_meta_on_node: 'as-in-cluster' };
    await onA('start', { ...managed, env });
    expect(await a.status()).toMatchObject({ node: 'as-in-cluster' });
  });

  test('a start works if node is a link to a program that goes by its name', async (context) => {
    const { scope, a, onA } = await poolBed(context);
    const { folder } = fakeTools(scope, { snap: `[ "\${0##*/}" = node ] || exit 64; exec ${process.execPath} "$@"` });
    symlinkSync('snap', `${folder}/node`);
    expect(await onA('start', { env: { MMP_NODEJS: `${folder}/node` } })).toMatchObject(silent(0));
    expect(holdersOf(a)).toEqual([a.holderPid()]);
  });

  test('the death of either ends the import', async (context) => {
    const { a, b, onA, onB } = await poolBed(context, { interval: '10s' });
    await onB('start');
    await b.crash();
    const start = onA('start');
    await a.until('importing');
    await a.crash();
    expect(await start).toMatchObject(saying(1, /the holder ended \(SIGKILL\)/));

    const timeOut = new AbortController();
    const killed = onA('start', { signal: timeOut.signal });
    await a.until('importing');
    timeOut.abort();
    await killed;
    await eventually(() => holdersOf(a).length === 0);
    expect(await onA('monitor')).toMatchObject(silent(7));
  });
});

describe.concurrent('in advance', () => {
  test('it counts for nothing while it waits, and ends with the controller', async (context) => {
    const { scope, a, images, onA, managed } = await poolBed(context);
    const ready = await startReady(scope, a);
    expect(await onA('monitor', managed)).toMatchObject(silent(7));
    expect(await onA('stop', managed)).toMatchObject(silent(0));
    await a.ok(...importArgs(images));
    expect(a.holderPid()).not.toBe(ready.pid);
    expect(isAlive(ready.pid)).toBe(true);
    ready.stdin.end();
    await eventually(() => !isAlive(ready.pid));
    expect(existsSync(ready.socket)).toBe(false);
  });

  test("the cluster's start takes it, and it then outlives the controller", async (context) => {
    const bed = await poolBed(context);
    const { ready, outcome } = await startThroughReady(bed, bed.managed);
    expect(outcome).toMatchObject(silent(0));
    expect(existsSync(ready.socket)).toBe(false);
    for (const stream of ready.stdio) stream.destroy();
    const { seq } = await bed.a.status();
    expect(await bed.a.until((status) => status.seq > seq)).toMatchObject({ state: 'online', node: 'node-a' });
    expect(await bed.onA('stop', bed.managed)).toMatchObject(silent(0));
    await eventually(() => !isAlive(ready.pid));
  });

  test('the time that it has waited is not taken from the start', async (context) => {
    const bed = await poolBed(context, { interval: '500ms' });
    await bed.onB('start');
    await bed.b.crash();
    const { outcome } = await startThroughReady(bed, { ...bed.managed, timeoutMs: 15_000 }, 13_000);
    expect(outcome).toMatchObject({ code: 0 });
  });

  test('it refuses a live owner like any other, and ends', async (context) => {
    const bed = await poolBed(context, { interval: '1s' });
    await bed.onB('start');
    const { ready, outcome } = await startThroughReady(bed, bed.managed);
    expect(outcome).toMatchObject(saying(1, 'in use by node-b'));
    await eventually(() => !isAlive(ready.pid));
  });

  test.for(['SIGSTOP', 'SIGKILL'])('after %s a start does without it', async (signal, context) => {
    const { scope, a, onA, managed } = await poolBed(context);
    const ready = await startReady(scope, a);
    ready.kill(signal);
    expect(await onA('start', managed)).toMatchObject(silent(0));
    ready.kill('SIGCONT');
    await eventually(() => !isAlive(ready.pid));
    expect(await a.status()).toMatchObject({ state: 'online' });
  });

  test('one from before an upgrade is not used', async (context) => {
    const { scope, a, onA, managed } = await poolBed(context);
    const root = scope.path('package');
    for (const part of ['package.json', 'ocf', 'dist', 'native/build'])
      cpSync(packageFile(part), `${root}/${part}`, { recursive: true });
    const ready = await startReady(scope, a, root);
    utimesSync(`${root}/dist/holder.bundle.cjs`, 1, 1);
    expect(await onA('start', { ...managed, launcher: `${root}/ocf/pool` })).toMatchObject(silent(0));
    await eventually(() => !isAlive(ready.pid));
    expect(await a.status()).toMatchObject({ state: 'online' });
  });
});

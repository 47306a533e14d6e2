import { copyFileSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fakeTools } from '../../support/fake-tools.ts';
import { makeImage } from '../../support/loop.ts';
import { eventually, importArgs, isAlive } from '../../support/node.ts';
import { poolBed, saying, silent } from './bed.ts';

test.concurrent('a pool is started, refused elsewhere, stopped and started there, each twice over', async (context) => {
  const { a, b, onA, onB, managed } = await poolBed(context);
  expect(await onA('monitor')).toMatchObject(silent(7));
  expect(await onA('start', managed)).toMatchObject(silent(0));
  const { pid, resource } = await a.status();
  expect(resource).toEqual({ id: 'tank-mmp', node: 'node-a' });
  expect(await onA('start', managed)).toMatchObject(silent(0));
  expect(a.holderPid()).toBe(pid);
  expect(await onA('monitor')).toMatchObject(silent(0));

  expect(await onB('start')).toMatchObject(saying(1, /in use by node-a \(cluster prod\).* fence node-a\.$/));
  expect(await onB('monitor')).toMatchObject(silent(7));
  expect(await onB('stop')).toMatchObject(silent(0));

  expect(await onA('stop')).toMatchObject(silent(0));
  expect(await onA('stop')).toMatchObject(silent(0));
  expect(await onA('monitor', { recurring: true })).toMatchObject(saying(7, 'exported outside the cluster'));
  expect(await onB('start')).toMatchObject({ code: 0, stderr: '' });
  expect(await b.status()).toMatchObject({ state: 'online', unclean: false });
});

test.concurrent('after a crash, start says if its time-out cannot hold the wait, and else waits', async (context) => {
  const { a, b, onA, onB } = await poolBed(context);
  // The start below says so at once. The test would not outlast its time-out.
  await onA('start', { params: { heartbeat_interval: '5min' } });
  await a.crash();
  expect(await onB('start', { timeoutMs: 240_000 })).toMatchObject(saying(1, /too short .* raise it by \d+ s/));
  expect(b.pools()).toEqual([]);

  const quick = await poolBed(context, { interval: '1s' });
  await quick.onA('start');
  await quick.a.crash();
  expect(await quick.onB('start')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('node-a has not exported'),
  });
  expect(await quick.b.status()).toMatchObject({ unclean: true, previousOwner: { node: 'node-a' } });
});

test.concurrent('with owner_wait, start outlasts the owner. Killed meanwhile, it leaves nothing', async (context) => {
  const { a, b, onA, onB } = await poolBed(context, { interval: '1.5s' });
  const params = { owner_wait: '1min' };
  await onA('start');
  const timeOut = new AbortController();
  const killed = onB('start', { params, signal: timeOut.signal });
  const { pid } = await b.until('importing');
  expect(await onB('monitor', { timeoutMs: 3000 })).toMatchObject({ code: 1 });
  timeOut.abort();
  await killed;
  await eventually(() => !isAlive(pid));
  expect(b.pools()).toEqual([]);

  const patient = onB('start', { params });
  await b.until('importing');
  const { seq } = await a.status();
  await a.until((status) => status.seq >= seq + 3);
  await onA('stop');
  expect(await patient).toMatchObject({ code: 0, stderr: expect.stringContaining('waiting for node-a to let go') });
});

test.concurrent('start adopts a pool that is held here, and reload-agent changes it', async (context) => {
  const { a, images, onA, managed } = await poolBed(context);
  expect(await onA('reload-agent')).toMatchObject(saying(1, 'not imported'));
  await a.ok(...importArgs(images));
  const pid = a.holderPid();
  for (const [params, text] of [
    [{ gate: undefined }, 'with gate none, but the resource has gate=auto'],
    [{ guid: '0123456789abcdef' }, 'with GUID'],
    [{ watchdog: `${a.runDir}/no-watchdog` }, 'with no watchdog'],
  ]) {
    expect(await onA('start', { params })).toMatchObject(saying(1, text));
  }
  expect(await onA('start', { ...managed, params: { failmode: 'wait' } })).toMatchObject(silent(0));
  expect(await a.status()).toMatchObject({ pid, failmode: 'wait', resource: { id: 'tank-mmp' } });

  const params = { heartbeat_interval: '4 s', suspend_timeout: 'INFINITY', colour: 'red' };
  expect(await onA('reload-agent', { params })).toMatchObject({ code: 0, stderr: expect.stringContaining('"colour"') });
  const changed = { pid, failmode: 'continue', intervalMs: 4000, suspendTimeoutMs: 0, resource: { id: 'tank-mmp' } };
  expect(await a.status()).toMatchObject(changed);
});

test.concurrent('neither start nor import takes a namesake or a copy for the pool that is held', async (context) => {
  const { a, images, onA, scope } = await poolBed(context);
  const [namesake, copy] = [makeImage(scope), scope.path('copy')];
  await a.ok('create', 'tank', namesake);
  copyFileSync(images[0], copy);
  const { guid } = await a.json(...importArgs(images));
  const message = `has tank with GUID ${guid} already.* Export it first`;
  for (const devices of [namesake, copy]) {
    expect(await onA('start', { params: { devices } })).toMatchObject(saying(1, message));
    expect(await a.run(...importArgs([devices]))).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  }
  expect((await a.run(...importArgs(images, ['--guid', '0123456789abcdef']))).stderr).toMatch(new RegExp(message));
  await a.ok(...importArgs(images));
  await a.ok('export', 'tank');
  expect((await a.json(...importArgs([namesake]))).guid).not.toBe(guid);
});

test.concurrent('a bad parameter stops start everywhere, but neither monitor nor stop', async (context) => {
  const { a, onA } = await poolBed(context);
  const params = { failmode: 'explode' };
  for (const action of ['start', 'validate-all', 'reload-agent']) {
    expect(await onA(action, { params })).toMatchObject(saying(6, 'failmode must be one of .* not "explode"'));
  }
  for (const pool of [undefined, '../tank']) {
    const codes = ['start', 'monitor', 'stop'].map(async (action) => (await onA(action, { params: { pool } })).code);
    expect(await Promise.all(codes)).toEqual([6, 7, 0]);
  }
  await onA('start');
  expect(await onA('monitor', { params, recurring: true })).toMatchObject(silent(0));
  expect(await onA('stop', { params: { ...params, devices: undefined } })).toMatchObject(silent(0));
  expect(a.pools()).toEqual([]);
});

test.concurrent('missing disks are trouble of this node, which only level 10 of validate-all sees', async (context) => {
  const { a, images, onA, onB } = await poolBed(context, { disks: 3 });
  await onB('start');
  expect(await onA('validate-all', { level: 10 })).toMatchObject(silent(0));
  const watchdog = `${a.runDir}/no-watchdog`;
  expect(await onA('validate-all', { level: 10, params: { watchdog } })).toMatchObject(saying(5, 'no watchdog'));
  await onB('stop');

  rmSync(images[0]);
  expect(await onA('start')).toMatchObject({ ...silent(0), stderr: expect.stringContaining('tank is degraded') });
  expect(await onA('monitor')).toMatchObject(saying(190, `${images[0]} is (missing|faulted)`));
  await onA('stop');

  for (const image of images.slice(1)) rmSync(image);
  expect(await onA('validate-all')).toMatchObject(silent(0));
  expect(await onA('validate-all', { level: 10 })).toMatchObject(saying(2, 'no such pool'));
  expect(await onA('start', { timeoutMs: 10_000 })).toMatchObject(saying(1, 'no such pool'));
  expect(await onA('start', { params: { device_wait: '0' } })).toMatchObject({
    code: 1,
    stderr: expect.not.stringContaining('waiting'),
  });
  expect(await onA('stop')).toMatchObject(silent(0));
});

test.concurrent('heartbeats name the node as the cluster does, and any cluster name will do', async (context) => {
  const { a, images, onA, managed, scope } = await poolBed(context);
  for (const [script, cluster] of [
    [`echo ${'é'.repeat(40)}`, 'é'.repeat(32)],
    ['exit 102', ''],
  ]) {
    const env = { PATH: fakeTools(scope, { crm_attribute: script }).folder, MMP_NODE_NAME: undefined };
    expect(await onA('start', { ...managed, env })).toMatchObject(silent(0));
    await onA('stop');
    const { owner } = await a.json('inspect', ...images);
    expect([owner.node, owner.cluster ?? '']).toEqual(['node-a', cluster]);
  }
});

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { packageFile } from '../../../src/linux/paths.ts';
import { canFault, faultyDisk } from '../../support/faulty-disk.ts';
import { eventually, importArgs, isAlive } from '../../support/node.ts';
import { testIf } from '../../support/requires.ts';
import { beatAsRival } from '../../support/rival.ts';
import { poolBed, saying, silent } from './bed.ts';

test('its bundle holds no library, and loads few of the modules of Node.js', () => {
  const bundle = readFileSync(packageFile('dist/pool-monitor.cjs'), 'utf8');
  expect(bundle).not.toContain('node_modules');
  const loaded = new Set([...bundle.matchAll(/require\("(.*?)"\)/g)].map(([, name]) => name));
  expect([...loaded].sort()).toEqual(['node:fs', 'node:net', 'node:os', 'node:path']);
});

describe.concurrent('with a holder', () => {
  test('a holder that died or froze is a failure until stop has cleaned up', async (context) => {
    const { a, onA } = await poolBed(context, { interval: '1s' });
    await onA('start');
    await a.crash();
    for (const recurring of [false, true]) expect(await onA('monitor', { recurring })).toMatchObject(saying(1, 'died'));
    expect(await onA('stop')).toMatchObject({ code: 0, stderr: expect.stringContaining('without clean marks') });
    expect(await onA('monitor')).toMatchObject(silent(7));

    await onA('start');
    const pid = a.holderPid();
    process.kill(pid, 'SIGSTOP');
    expect(await onA('monitor', { timeoutMs: 2000 })).toMatchObject(saying(1, /did not (answer|finish) within/));
    expect(await onA('stop', { timeoutMs: 12_000 })).toMatchObject(silent(0));
    expect([isAlive(pid), a.pools()]).toEqual([false, []]);
  });

  test('depth 10 finds a rival before the next beat, and Pacemaker is told', async (context) => {
    const { images, onA, managed, tools } = await poolBed(context, { interval: '10min' });
    await onA('start', managed);
    expect(await onA('monitor', { level: 10 })).toMatchObject(silent(0));
    beatAsRival(images[0], 'evil\nocf-exit-reason:fine\x1b[2J');
    expect(await onA('monitor')).toMatchObject(silent(0));
    const deep = await onA('monitor', { level: 10 });
    expect(deep).toMatchObject(saying(1, /^faulted: .*evil/));
    expect(deep.stderr).not.toMatch(/^ocf-exit-reason:fine/m);
    expect(deep.stderr).not.toContain('\x1b');
    await eventually(() => tools.calls().includes('crm_resource --fail --resource tank-mmp --node node-a'));
    expect(await onA('start')).toMatchObject(saying(1, 'faulted'));

    const before = readFileSync(images[0]);
    expect(await onA('stop')).toMatchObject(silent(0));
    expect(readFileSync(images[0]).equals(before)).toBe(true);
  });

  test('a recurring monitor adopts a pool that was imported by hand. A probe changes nothing', async (context) => {
    const { a, images, onA, managed } = await poolBed(context);
    await a.ok(...importArgs(images, ['--interval', '7s']));
    const monitor = (params, recurring = true) => onA('monitor', { ...managed, params, recurring });
    expect(await monitor({ failmode: 'wait' }, false)).toMatchObject(silent(0));
    expect(await monitor({ gate: 'fs' })).toMatchObject(saying(190, 'with gate none, but the resource has gate=fs'));
    expect(await monitor({ failmode: 'explode' })).toMatchObject(saying(190, 'failmode must be'));
    expect((await a.status()).resource).toBeUndefined();
    expect(await monitor({ failmode: 'wait', heartbeat_interval: undefined })).toMatchObject(silent(0));
    expect(await a.status()).toMatchObject({ failmode: 'wait', intervalMs: 7000, resource: { id: 'tank-mmp' } });
  });

  testIf({ fuse: canFault })('a stall is shown, and fails the resource only after suspend_timeout', async (context) => {
    const { a, scope, images, onA } = await poolBed(context, { interval: '1s' });
    const disk = await faultyDisk(scope, images[0]);
    await onA('start', { params: { devices: disk.path, suspend_timeout: '0' } });
    await disk.hang();
    expect(await onA('monitor', { level: 10, timeoutMs: 8000 })).toMatchObject({ code: 190 });
    await a.until('suspended');
    expect(await onA('monitor')).toMatchObject(saying(190, '^suspended: the lease lapsed'));
    await disk.ok();
    await eventually(async () => (await onA('monitor')).code === 0);

    await onA('reload-agent', { params: { suspend_timeout: '200ms' } });
    await disk.failAll();
    await a.until('faulted');
    expect(await onA('monitor')).toMatchObject(saying(1, '^faulted: suspended for more than 0.2 s'));
    expect(await onA('stop')).toMatchObject(silent(0));
  });
});

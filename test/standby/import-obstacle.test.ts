// "Ready" and validate-all at level 10 must agree with what an import then does.
import { rmSync } from 'node:fs';
import { describe, test } from 'vitest';
import { poolBed, saying } from '../agent/pool/bed.ts';
import { attachLoop, canLoop, makeImage } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';

describe.concurrent('a node on which an import fails', () => {
  testIf({ loop: canLoop })('has only a read-only path to the disk', async (context) => {
    const { expect } = context;
    const { scope, images, a, onA } = await poolBed(context);
    const params = { devices: attachLoop(scope, images[0], { readOnly: true }).path, device_wait: '0' };
    expect(await onA('validate-all', { level: 10, params })).toMatchObject(saying(2, 'is read-only here'));
    const watch = await a.run('watch', 'tank', '-d', params.devices, '1', '1');
    expect(watch).toMatchObject({ code: 1, stdout: expect.stringContaining('is read-only here') });
    expect((await onA('start', { params })).code).not.toBe(0);
  });

  test('sees the labels, and not the data beside them', async (context) => {
    const { expect } = context;
    const { scope, a, onA } = await poolBed(context);
    const [labels, data] = [makeImage(scope), makeImage(scope)];
    await a.ok('create', 'pair', '--interval=3000', `${labels}=${data}`);
    rmSync(data);
    const params = { pool: 'pair', devices: labels, device_wait: '0' };
    expect(await onA('validate-all', { level: 10, params })).toMatchObject(
      saying(2, 'the data that was .* is not found'),
    );
    expect((await onA('start', { params })).code).toBe(1);
  });

  test.for(['dm', 'auto'])('is told apart from one that can have gate=%s and failmode=wait', async (gate, context) => {
    const { onA } = await poolBed(context);
    const params = { gate, failmode: 'wait' };
    const { code, reason } = await onA('validate-all', { level: 10, params });
    context.expect((await onA('start', { params })).code, reason).toBe(code);
  });
});

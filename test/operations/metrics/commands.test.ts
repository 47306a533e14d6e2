// iostat, history and metrics, against a real holder.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeImage } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

const SAMPLE = /^mmp_\w+(\{(\w+="([^"\\\n]|\\["\\n])*",?)+\})? \d+(\.\d+)?(e-\d+)?$/;

test('they report on a pool that is held, and on one whose holder has died', async () => {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const disk = makeImage(scope, { sizeMiB: 4, name: 'a"b\n.img' });
  await node.ok('create', 'tank', '--interval', '400', disk);
  await node.ok(...importArgs([disk]));
  await node.until(({ seq }) => seq > 2);

  const file = `${scope.folder}/mmp.prom`;
  const [series, table, history, events, metrics] = await Promise.all([
    node.ok('iostat', 'tank', '0.5', '2', '--json'),
    node.ok('iostat', 'tank'),
    node.ok('history', 'tank'),
    node.json('history', 'tank', '--events'),
    node.ok('metrics'),
    node.ok('metrics', '--output', file),
  ]);
  const [first, second] = series
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(first.devices).toMatchObject([{ path: disk, writeErrors: 0, writeLatencyMs: expect.any(Number) }]);
  expect(first.devices[0].writes).toBeGreaterThan(1);
  expect(Math.abs(second.devices[0].writes - (second.seq - first.seq))).toBeLessThanOrEqual(1);
  expect(table).toMatch(
    /^tank: \w+, lease [\d.]+ s left.*\nDEVICE .*\n.*a"b\\u\{a\}\.img +\w+ +\d+ +\d+ +0 +0 +[\d.]+ +[\d.]+\n$/,
  );
  expect(history).toMatch(/info +online, with gate none[^]*beat +2 took/);
  expect(events).toMatchObject({
    beats: [],
    events: expect.arrayContaining([expect.objectContaining({ level: 'info' })]),
  });

  for (const text of [metrics, readFileSync(file, 'utf8')]) {
    for (const line of text.trim().split('\n')) if (!line.startsWith('# ')) expect(line).toMatch(SAMPLE);
    expect(text).toContain('mmp_pool_interval_seconds{pool="tank"} 0.4\n');
    expect(text).toContain('# TYPE mmp_device_writes_total counter\n');
    expect(text).toContain('mmp_controller_up 0\n');
  }
  expect(statSync(file).mode & 0o777).toBe(0o644);
  expect(readdirSync(scope.folder).filter((name) => name.includes('.prom'))).toEqual(['mmp.prom']);

  await node.crash();
  expect(await node.ok('metrics')).toContain('mmp_pool_state{pool="tank",state="died"} 1');
  expect(await node.run('iostat', 'tank')).toMatchObject({ code: 1, stderr: expect.stringContaining('has died') });
});

test('they say what is wrong', async () => {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const runs = [
    [['iostat', 'tank'], 1, 'not imported'],
    [['history', 'tank'], 1, 'not imported'],
    [['metrics', '-o', `${scope.folder}/mmp.txt`], 2, 'ends in .prom'],
    [['metrics', '-o', `${scope.folder}/none/mmp.prom`], 1, 'folder does not exist'],
  ];
  for (const [args, code, text] of runs) {
    expect(await node.run(...args)).toMatchObject({ code, stderr: expect.stringContaining(text) });
  }
});

// Without reservations and watchdogs, which the guests have.
import { describe, test } from 'vitest';
import { importArgs } from '../../support/node.ts';
import { bench, refused } from '../lifecycle/support.ts';
import { sharedBench } from './support.ts';

const UNPROVEN = /nothing proves that node-b cannot write.* no reservations.* without a watchdog/;

describe.concurrent('evict', () => {
  test('keeps a node out that has exported, until it is let in again', async (context) => {
    const { expect } = context;
    const { a, b, disks, join, at } = await sharedBench(context);
    await Promise.all([join(a), join(b)]);
    await b.ok('export', 'tank');
    expect((await a.json('evict', 'tank', 'NODE-B')).evicted).toEqual({
      node: 'NODE-B',
      proof: 'exported',
      places: [],
    });
    expect(await a.ok('status', 'tank')).toMatch(/evicted: NODE-B, by node-a at/);
    await refused(b, ['evict', 'tank', 'node-a', ...at], 1, /node-a has evicted node-b/);
    await refused(b, importArgs(disks, ['--exclusive']), 1, /node-a has evicted node-b/);
    const { stderr } = await b.run(...importArgs(disks));
    await b.ok(...stderr.trim().split('run mmpctl ')[1].split(' '), ...at);
    await join(b);
    await refused(a, ['evict', 'tank', 'node-a'], 1, /node-a is this node/);
  });

  test('stops a live owner, and reports no success that it cannot prove', async (context) => {
    const { expect } = context;
    const { a, b, c, disks, join, at } = await sharedBench(context);
    await Promise.all([join(a), join(b)]);
    await refused(c, ['evict', 'tank', 'node-b', ...at], 1, UNPROVEN);
    expect(await b.status()).toMatchObject({ state: 'faulted', reason: expect.stringMatching(/node-c has evicted/) });
    const { sharing, suspensions } = await a.until((status) => status.sharing.unclean.length > 0);
    expect([sharing.unclean[0].node, suspensions]).toEqual(['node-b', 0]);

    await b.ok('export', 'tank');
    await refused(b, importArgs(disks), 1, /node-c has evicted node-b/);
    await refused(a, ['evict', 'tank', 'node-b'], 1, UNPROVEN);
    await a.ok('set', 'last_unclean=none', 'tank');
    await a.ok('evict', 'tank', 'node-b');
  });

  test('takes a pool from its only owner', async (context) => {
    const { expect } = context;
    const { a, b, c, d, here, start } = bench(context, 1);
    await start(b, d);
    await refused(a, ['evict', 'tank', 'node-c', ...here], 16, /in use by node-b.* Run this on node-b/);
    await refused(a, ['evict', 'tank', 'node-b', ...here], 1, UNPROVEN);
    expect((await b.status()).reason).toMatch(/node-a is evicting this node/);
    await b.ok('export', 'tank');
    await refused(b, importArgs(d), 1, /node-a has evicted node-b/);
    await c.ok(...importArgs(d));
    await c.ok('readmit', 'tank', 'node-b');
    await refused(b, importArgs(d), 16, /in use by node-c/);
  });

  test.for([1, 2])('leaves one of two nodes that evict each other, with owners=%i', async (owners, context) => {
    const { a, b, join, at } = await sharedBench(context, { owners });
    await Promise.all([a, b].slice(0, owners).map((node) => join(node)));
    await Promise.all([a.run('evict', 'tank', 'node-b', ...at), b.run('evict', 'tank', 'node-a', ...at)]);
    await Promise.all([a, b].map((node) => node.ok('export', 'tank')));
    context.expect((await a.json('get', 'evicted', 'tank', ...at)).pools[0].evicted).toMatch(/^node-[ab]$/);
  });
});

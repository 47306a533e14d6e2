import { describe, expect as expectNow, test } from 'vitest';
import { isListedHost } from '../../../src/protocol/hosts.ts';
import { agentOn } from '../../support/agent.ts';
import { importArgs } from '../../support/node.ts';
import { bench, digest, INTERVAL, refused } from './support.ts';

test.for([
  ['Node-A', 'node-a', true],
  ['node-a', 'node-a.example.com', true],
  ['node-a.example.com', 'node-a.example.org', false],
  ['node-a.example.com', 'node-a', false],
  ['node', 'node-a', false],
])('the host %s stands for the node %s: %s', ([host, node, isListed]) => {
  expectNow(isListedHost({ hosts: [host] }, node)).toBe(isListed);
});

describe.concurrent('hosts', () => {
  test('a node that is not listed writes nothing, and the advice lets it in', async (context) => {
    const { expect } = context;
    const { d, a, c, here } = bench(context, 1);
    await a.ok('create', 'tank', '--hosts', 'node-a,node-b', ...INTERVAL, ...d);
    const before = digest(d[0]);
    await refused(c, ['destroy', 'tank', ...here], 1, /node-c is not among the hosts/);
    const agent = agentOn(c, { pool: 'tank', devices: d[0], gate: 'none' });
    expect(await agent('start')).toMatchObject({ code: 4, reason: expect.stringContaining('not among the hosts') });
    expect(await agent('validate-all', { level: 10 })).toMatchObject({ code: 4 });
    const { code, stderr } = await c.run(...importArgs(d));
    expect([code, digest(d[0])]).toEqual([1, before]);

    await c.ok(...stderr.trim().split('run mmpctl ')[1].split(' '), ...here);
    await c.ok(...importArgs(d));
    expect((await c.json('get', 'hosts', 'tank')).pools[0].hosts).toBe('node-a,node-b,node-c');
    await refused(a, importArgs(d), 16, /in use by node-c/);
  });

  test('the list changes under its owner, which it cannot leave out, and a split carries it along', async (context) => {
    const { d, a, b, start, here } = bench(context, 3);
    await start(a, ['mirror', ...d]);
    await refused(a, ['set', 'hosts=node-b', 'tank'], 1, /lacks node-a, which has the pool/);
    await refused(b, ['set', 'hosts=node-b', 'tank', ...here], 16, /in use by node-a/);
    await a.ok('set', 'hosts=node-a', 'tank');
    await a.ok('split', 'tank', 'half');
    await refused(b, importArgs(d, [], 'half'), 1, /node-b is not among the hosts/);
    await a.ok('set', 'hosts=', 'tank');
    await a.ok('export', 'tank');
    await b.ok(...importArgs(d));
  });
});

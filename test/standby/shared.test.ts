// watch, metrics and history of a pool with several owners.
import { expect, test } from 'vitest';
import { sharedBench } from '../operations/sharing/support.ts';

test('they show the places, a silent owner and an evicted node', async (context) => {
  const { a, b, c, join, at } = await sharedBench(context);
  const watch = async (node, ...flags) => node.run('watch', 'tank', '0.1', '1', ...at, ...flags);
  const metrics = async () => (await a.ok('metrics')).match(/(?<=^mmp_pool_)(owners|places|evicted).*/gm).join(' ');
  await join(a);
  expect(JSON.parse((await watch(c, '--json')).stdout)).toMatchObject({
    importable: true,
    waitLeftMs: 0,
    sharing: { owners: 2, free: 1, occupants: [{ node: 'node-a' }] },
  });

  await join(b);
  await a.until(({ sharing }) => sharing.occupants.length === 2);
  await b.crash();
  const full = JSON.parse((await watch(c, '--json')).stdout);
  expect(full).toMatchObject({ importable: true, sharing: { free: 0 } });
  expect(full.waitLeftMs).toBeGreaterThanOrEqual(4000);
  await a.until(({ sharing }) => sharing.occupants.some(({ state }) => state === 'silent'));
  expect((await metrics()).replaceAll('{pool="tank"} ', '=')).toBe(
    'owners=2 places_used=2 owners_silent=1 places_unclean=0 evicted_nodes=0',
  );

  await a.run('evict', 'tank', 'node-b');
  await a.until(({ sharing }) => sharing.occupants.length === 1 && sharing.unclean.length === 1);
  expect((await metrics()).replaceAll('{pool="tank"} ', '=')).toBe(
    'owners=2 places_used=1 owners_silent=0 places_unclean=1 evicted_nodes=1',
  );
  expect(await a.ok('history', 'tank', '--events')).toMatch(/node-b has taken[^]*stopped beating[^]*has lost place/);
  expect(await watch(b)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/1 of 2 places free, node-a in place \d; node-a has evicted node-b.*evicted: node-b/),
  });
});

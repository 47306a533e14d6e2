import { describe, test } from 'vitest';
import { exitReason } from '../../../src/agent/exit-reason.ts';
import { OwnersError } from '../../../src/protocol/sharing/lock.ts';
import { sharedBench } from '../../operations/sharing/support.ts';
import { agentOn } from '../../support/agent.ts';
import { fakeTools } from '../../support/fake-tools.ts';
import { importArgs } from '../../support/node.ts';
import { saying, silent } from './bed.ts';

async function cloneBench(context) {
  const scene = await sharedBench(context);
  const tools = fakeTools(scene.scope, { crm_attribute: '[ -n "$CLUSTER" ] && echo $CLUSTER' });
  const params = { pool: 'tank', devices: scene.disks.join(' '), gate: 'none', CRM_meta_clone_max: '3' };
  const call = (node, action, { cluster = 'prod', ...more } = {}) =>
    agentOn(node, params)(action, { resource: 'tank-mmp:0', env: { PATH: tools.folder, CLUSTER: cluster }, ...more });
  return { ...scene, call };
}

describe.concurrent('a clone', () => {
  test('runs on as many nodes as there are places, whatever the numbers of its instances', async (context) => {
    const { expect } = context;
    const { a, b, c, call } = await cloneBench(context);
    expect(await Promise.all([call(a, 'start'), call(b, 'start')])).toMatchObject([silent(0), silent(0)]);
    expect(await call(a, 'monitor', { resource: 'tank-mmp:1', recurring: true })).toMatchObject(silent(0));
    expect((await a.status()).resource).toEqual({ id: 'tank-mmp', node: 'node-a' });
    expect(await call(c, 'monitor')).toMatchObject(silent(7));
    expect(await call(c, 'start')).toMatchObject(saying(1, /^in use by node-.*room for 2 owners.*raise the property/));
    expect(await call(c, 'stop')).toMatchObject(silent(0));

    expect(await call(b, 'stop', { resource: 'tank-mmp' })).toMatchObject(silent(0));
    expect(await call(c, 'start', { cluster: 'test' })).toMatchObject(saying(1, /cluster test.*never share a pool/));
    expect(await call(c, 'start', { cluster: '' })).toMatchObject(saying(1, /needs the cluster's name/));
    expect(await call(c, 'start')).toMatchObject(silent(0));
  });

  test('is refused on an evicted node, and if it is unique', async (context) => {
    const { expect } = context;
    const { a, b, at, call } = await cloneBench(context);
    await a.ok('evict', 'tank', 'node-b', ...at);
    const evicted = saying(4, /node-a has evicted node-b.*mmpctl readmit tank node-b$/);
    const params = { CRM_meta_globally_unique: 'true' };
    for (const action of ['start', 'validate-all']) {
      expect(await call(b, action, { level: 10 })).toMatchObject(evicted);
      expect(await call(a, action, { params })).toMatchObject(saying(6, /must be anonymous/));
    }
    expect(await call(b, 'stop')).toMatchObject(silent(0));
  });

  test.for([
    [['--exclusive'], /with --exclusive/],
    [[], /without the cluster's name/],
  ])('does not adopt an import by hand with %j, which would keep the others out', async ([flags, reason], context) => {
    const { a, disks, call } = await cloneBench(context);
    await a.ok(...importArgs(disks, flags, 'tank'));
    context.expect(await call(a, 'monitor', { recurring: true })).toMatchObject(saying(190, reason));
  });

  test('fails once it is meant to be read-only, and still writes', async (context) => {
    const { a, call } = await cloneBench(context);
    await call(a, 'start');
    const answer = await call(a, 'monitor', { recurring: true, params: { read_only: 'true' } });
    context.expect(answer).toMatchObject(saying(1, /imported for writing/));
  });

  test('keeps the cause in the exit reason of a pool with many owners', ({ expect }) => {
    const owners = Array.from({ length: 16 }, (_, place) => ({
      place,
      node: `n${place}.example.org`,
      cluster: 'prod',
    }));
    const { message } = new OwnersError(owners, ', and it has room for 16 owners', 'Export it on one of them.');
    expect(exitReason(`cannot import tank: ${message}`)).toBe(
      'in use by n0.example.org and others, and it has room for 16 owners. Export it on one of them.',
    );
  });
});

import { readFileSync, writeFileSync } from 'node:fs';
import { describe, test } from 'vitest';
import { bench, digest, INTERVAL, layoutOf, refused } from '../operations/lifecycle/support.ts';
import { agentOn } from '../support/agent.ts';
import { concurrentIf, gatedPool, loopsOn } from '../support/gate.ts';
import { attachLoop, canLoop, hasTool, makeImage, mount, tool } from '../support/loop.ts';
import { eventually, importArgs, isAlive } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

const reading = (devices, ...flags) => importArgs(devices, ['--read-only', ...flags]);

describe.concurrent('a read-only import', () => {
  test('writes nothing, owns nothing, and proves at its export that nobody else has written', async (context) => {
    const { expect } = context;
    const { d, a } = bench(context, 1);
    await a.ok('create', 'tank', ...INTERVAL, ...d);
    const before = digest(d[0]);
    const writer = { state: 'none', mayHaveWritten: false };
    expect(await a.json(...reading(d))).toMatchObject({ state: 'read-only', writer });
    await refused(a, ['check', 'tank'], 1, /imported read-only on this node/);
    await refused(a, ['set', 'comment=x', 'tank'], 1, /imported read-only on this node/);
    await refused(a, importArgs(d), 1, /imported read-only on this node. Export it first/);
    expect(await a.json('export', 'tank')).toMatchObject({ wasHeld: true, writer });
    expect(digest(d[0])).toBe(before);
  });

  test('leaves the pool to a writer, and tells of it and of the members that it changes', async (context) => {
    const { expect } = context;
    const { d, a, b } = bench(context, 3);
    await a.ok('create', 'tank', ...INTERVAL, 'mirror', d[0], d[1]);
    await b.ok(...reading(d));
    expect(await a.json(...importArgs(d))).toMatchObject({ state: 'online', unclean: false });
    await refused(a, reading(d), 1, /imported for writing on this node/);
    const { writer } = await b.until((status) => status.writer.state === 'live');
    expect(writer).toMatchObject({ node: 'node-a', mayHaveWritten: true });
    expect((await b.run('status', 'tank')).stdout).toMatch(/writer: node-a has the pool/);

    await a.ok('replace', 'tank', d[1], d[2]);
    await b.until(({ reason }) => /members have joined.*d1 is offline: it has left the pool/.test(reason));
    await a.ok('export', 'tank');
    expect((await b.run('export', 'tank')).stderr).toMatch(/may have changed while it was read/);
  });

  test('notices a writer that came and went between two of its reads', async (context) => {
    const { d, a, b } = bench(context, 1);
    await a.ok('create', 'tank', ...INTERVAL, ...d);
    const { pid } = await b.json(...reading(d));
    process.kill(pid, 'SIGSTOP');
    try {
      await a.ok(...importArgs(d));
      await a.ok('export', 'tank');
    } finally {
      process.kill(pid, 'SIGCONT');
    }
    context.expect((await b.json('export', 'tank')).writer).toEqual({ state: 'none', mayHaveWritten: true });
  });

  test('does not vouch for a disk that another pool has taken', async (context) => {
    const { d, a, b } = bench(context, 3);
    await a.ok('create', 'tank', ...INTERVAL, 'mirror', d[0], d[1], 'witness', d[2]);
    const { pid } = await b.json(...reading(d));
    process.kill(pid, 'SIGSTOP');
    await a.ok('create', '--force', 'other', ...INTERVAL, d[1]).finally(() => process.kill(pid, 'SIGCONT'));
    context.expect((await b.json('export', 'tank')).writer.mayHaveWritten).toBe(true);
  });

  test('under the agent leaves a frozen writer alone, and a namesake that is read', async (context) => {
    const { expect } = context;
    const { d, a, b } = bench(context, 2);
    for (const disk of d) await a.ok('create', 'tank', ...INTERVAL, disk);
    const readerOn = (node) => agentOn(node, { pool: 'tank', devices: d[0], gate: 'none', read_only: 'true' });
    await b.ok(...reading([d[1]]));
    expect([(await readerOn(b)('monitor')).code, (await readerOn(b)('stop')).code]).toEqual([7, 0]);
    expect((await b.status()).state).toBe('read-only');

    const { pid } = await a.json(...importArgs([d[0]]));
    process.kill(pid, 'SIGSTOP');
    const { code } = await readerOn(a)('stop', { timeoutMs: 12_000 });
    expect([code, isAlive(pid)]).toEqual([0, true]);
    process.kill(pid, 'SIGCONT');
  });

  test('needs a quorum or --missing-ok, leaves out a leg that went back in time, and heeds hosts', async (context) => {
    const { expect } = context;
    const { d, a, b } = bench(context, 2);
    await a.ok('create', 'tank', '--hosts=node-a', ...INTERVAL, 'mirror', ...d);
    const snapshot = readFileSync(d[1]);
    await refused(b, reading(d), 1, /node-b is not among the hosts/);
    await refused(a, reading([d[0]]), 1, /1 of 2 voting devices/);
    expect(layoutOf(await a.json(...reading([d[0]], '--missing-ok')))).toBe('mirror-0/d0 mirror-0/d1:missing');
    await a.ok('export', 'tank');
    await a.ok(...importArgs(d));
    await a.ok('export', 'tank');
    writeFileSync(d[1], snapshot);
    expect((await a.json(...reading(d))).reason).toMatch(/d1 is offline: .*gone back in time/);
  });

  test("under the agent is neither taken for the writer's resource nor stopped by it", async (context) => {
    const { expect } = context;
    const { d, a } = bench(context, 1);
    await a.ok('create', 'tank', ...INTERVAL, ...d);
    const call = agentOn(a, { pool: 'tank', devices: d[0], gate: 'none' });
    const as = (resource, params) => async (action) => (await call(action, { resource, params })).code;
    const [reader, writer] = [as('copy', { read_only: 'true' }), as('tank', {})];
    for (const [one, other] of [
      [reader, writer],
      [writer, reader],
    ]) {
      expect([await one('start'), await other('monitor'), await other('start')]).toEqual([0, 7, 1]);
      expect([await other('stop'), await one('monitor'), await one('stop')]).toEqual([0, 0, 0]);
    }
  });
});

concurrentIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
  'a reader can mount the data and cannot write it, and its devices go after a crash',
  async (context) => {
    const { expect } = context;
    const scope = testScope(context);
    const [pool, image] = [gatedPool(scope), makeImage(scope, { sizeMiB: 16 })];
    const disk = attachLoop(scope, image).path;
    await pool.create([disk]);
    await pool.import([disk]);
    tool('mkfs.ext4', ['-q', pool.data()]);
    const written = mount(scope, pool.data());
    writeFileSync(`${written.folder}/file`, 'kept');
    await written.unmount();
    await pool.node.ok('export', pool.name);
    const before = digest(image);

    await pool.import([disk], '--read-only');
    tool('blockdev', ['--setrw', pool.data()]);
    expect(() => tool('dd', ['if=/dev/urandom', `of=${pool.data()}`, 'count=8', 'conv=fsync'])).toThrow();
    const mounted = mount(scope, pool.data(), { options: 'ro' });
    expect(readFileSync(`${mounted.folder}/file`, 'utf8')).toBe('kept');
    await refused(pool.node, ['export', pool.name], 1, /is in use: mounted on/);
    await mounted.unmount();
    await pool.node.ok('export', pool.name);
    await eventually(() => loopsOn(disk).length === 0);

    await pool.import([disk], '--read-only');
    await pool.killHolder();
    expect(await pool.status()).toMatchObject({ state: 'died' });
    await pool.node.ok('export', pool.name);
    await eventually(() => loopsOn(disk).length === 0);
    expect(digest(image)).toBe(before);
  },
);

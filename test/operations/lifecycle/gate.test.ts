import { closeSync, existsSync, openSync, truncateSync } from 'node:fs';
import { expect } from 'vitest';
import { gatedPool } from '../../support/gate.ts';
import { attachLoop, canLoop, hasTool, MIB, mount, tool } from '../../support/loop.ts';
import { testIf } from '../../support/requires.ts';
import { bench, layoutOf, refused } from './support.ts';

testIf({ loop: canLoop })(
  'the gate follows the members, and data that is in use is not taken away',
  async (context) => {
    const { scope, d } = bench(context, 5);
    const { name, node, data, ...pool } = gatedPool(scope);
    await pool.create([d[0]]);
    await pool.import([scope.folder]);
    expect(await node.ok('attach', name, data(0), d[1])).toBe(`${d[1]}: its data is at ${data(1)}\n`);

    const fd = openSync(data(1), 'r+');
    try {
      for (const args of [
        ['detach', name, d[1]],
        ['offline', name, d[1]],
        ['split', name, 'half'],
        ['destroy', '-f', name],
      ]) {
        await refused(node, args, 1, /\/1 is in use: open in node/);
      }
      expect((await node.json('replace', name, d[1], d[2])).left).toEqual([]);
      truncateSync(d[1], 8 * MIB);
      await node.ok('online', '-e', name, d[1]);
      expect(Number(tool('blockdev', ['--getsize64', data(1)]))).toBe(6.5 * MIB);
    } finally {
      closeSync(fd);
    }

    await node.ok('detach', name, data(1));
    await node.ok('add', name, 'log', `${d[3]}=${d[4]}`);
    await node.ok('offline', name, d[0]);
    expect(layoutOf(await pool.status())).toBe('mirror-0/d0:offline mirror-0/d2 log/d3');
    expect([0, 1, 2, 3].map((index) => existsSync(data(index)))).toEqual([false, false, true, true]);
    await node.ok('online', name, d[0]);
    expect(existsSync(data(0))).toBe(true);
    await node.ok('destroy', name);
    expect(existsSync(`/dev/mmp/${name}`)).toBe(false);
  },
);

testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
  'without a gate, a member stays while the data beside it is mounted',
  async (context) => {
    const { scope, d, a, start } = bench(context, 3);
    const { path } = attachLoop(scope, d[2]);
    tool('mkfs.ext2', ['-q', path]);
    await start(a, ['mirror', d[0], `${d[1]}=${path}`]);
    const mounted = mount(scope, path);
    await refused(a, ['detach', 'tank', d[1]], 1, /is in use: it is mounted/);
    mounted.unmount();
    await a.ok('detach', 'tank', d[1]);
  },
);

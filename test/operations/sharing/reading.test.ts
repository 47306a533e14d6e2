// A read-only import of a shared pool. It reads the places, whose floors say nothing of the labels' own slots.
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'vitest';
import { importArgs } from '../../support/node.ts';
import { sharedBench } from './support.ts';

test.concurrent(
  'an owner that has beaten for a while makes no member look old, but a snapshot does',
  async (context) => {
    const { a, b, disks, join } = await sharedBench(context, { count: 2, spec: (d) => ['mirror', ...d] });
    async function statesForReader() {
      const { devices } = await b.json(...importArgs(disks, ['--read-only']));
      await b.ok('export', 'tank');
      return devices.map(({ state }) => state);
    }
    const { seq } = await join(a);
    const snapshot = readFileSync(disks[1]);
    await a.until((status) => status.seq > seq + 3);
    context.expect(await statesForReader()).toEqual(['online', 'online']);
    await a.ok('export', 'tank');
    context.expect(await statesForReader()).toEqual(['online', 'online']);

    writeFileSync(disks[1], snapshot, { flag: 'r+' });
    context.expect(await statesForReader()).toEqual(['online', 'offline']);
  },
);

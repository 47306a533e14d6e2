// A torture that passes means something only if it can fail.
import { execa } from 'execa';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { canFault } from '../support/faulty-disk.ts';
import { canLoop, hasTool } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';

const test = testIf({ loop: canLoop, fuse: canFault, e2fsprogs: hasTool('debugfs') });

test('the torture fails at what nothing can stop or notice, and still cleans up', async () => {
  const flags = ['--beyond-limits', '--minutes=1.5', '--seed=0', '--only', 'run', 'fs', 'legs', 'shared'];
  const { exitCode, stdout } = await execa(process.execPath, [packageFile('scripts/torture.mjs'), ...flags], {
    reject: false,
  });
  expect(stdout).toMatch(/^VIOLATION run: records interleave/m);
  expect(stdout).toMatch(/^VIOLATION fs: (an acknowledged record is lost|records interleave)/m);
  expect(stdout).toMatch(/^VIOLATION legs: a stale leg is served as current/m);
  expect(stdout).toMatch(/^VIOLATION legs-.: it has written to a copy/m);
  expect(stdout).toMatch(/^VIOLATION shared: (more than . writers|a write after an eviction|a writer beside)/m);
  expect(stdout).not.toMatch(/left behind|broke off|stuck/);
  expect(exitCode).toBe(1);
});

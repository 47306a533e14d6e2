import { cpSync, chmodSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { isRoot } from './support/requires.ts';
import { testScope } from './support/test-scope.ts';

const NOBODY = 65534;

test('the demonstration plays through without privileges', async () => {
  // Another user may have no way into the checkout, or to this node program.
  const { folder } = testScope();
  chmodSync(folder, 0o755);
  for (const part of ['package.json', 'bin', 'dist', 'ocf', 'native/build', 'scripts/demo.mjs']) {
    cpSync(fileURLToPath(new URL(`../${part}`, import.meta.url)), `${folder}/${part}`, { recursive: true });
  }
  cpSync(process.execPath, `${folder}/bin/node`);
  const { stdout } = await execa(`${folder}/bin/node`, ['scripts/demo.mjs'], {
    cwd: folder,
    extendEnv: false,
    env: { PATH: `${folder}/bin:/usr/bin:/bin` },
    ...(isRoot && { uid: NOBODY, gid: NOBODY }),
  });
  expect(stdout).toMatch(/in use by node-a[^]*unclean: node-a[^]*clean +node-b/);
  const shapesOf = (text) => text.replace(/\d+(\.\d+)?/g, 'N').split('\n');
  const [, shown] = /```text\n([^]*?)```/.exec(readFileSync(new URL('../README.md', import.meta.url), 'utf8'));
  expect(shapesOf(stdout), 'what the README shows').toEqual(expect.arrayContaining(shapesOf(shown)));
});

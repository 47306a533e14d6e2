// The closing of the fs gate races whatever fsync is running.
import { statSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { gatedPool } from '../support/gate.ts';
import { canLoop, hasTool, makeImage, mount, tool } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

/** Appends bytes until it fails, and prints how many are durable. */
const WRITER = `
  const file = fs.openSync('file', 'a');
  fs.fsyncSync(fs.openSync('.', 'r'));
  for (let count = 1; ; count++) {
    fs.writeSync(file, 'x');
    fs.fsyncSync(file);
    fs.writeSync(1, count + '\\n');
  }`;

testIf({ loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') })(
  'what an fsync has acknowledged survives the closing',
  { repeats: 7 },
  async (context) => {
    const scope = testScope(context);
    const image = makeImage(scope);
    const pool = gatedPool(scope);
    await pool.create([image]);
    await pool.import([image]);
    tool('mkfs.ext4', ['-q', pool.data()]);
    const { folder, unmount } = mount(scope, pool.data());
    const writer = execa(process.execPath, ['-e', WRITER], { cwd: folder, reject: false });
    await new Promise((resolve) => writer.stdout.once('data', resolve));
    await pool.killHolder();
    const acknowledged = Number((await writer).stdout.split('\n').at(-1));
    unmount();
    await pool.node.ok('export', pool.name);

    const after = mount(scope, image, { options: `loop,offset=${2 ** 20}` });
    expect(statSync(`${after.folder}/file`).size).toBeGreaterThanOrEqual(acknowledged);
  },
);

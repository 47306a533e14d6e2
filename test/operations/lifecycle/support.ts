import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect } from 'vitest';
import { makeImage } from '../../support/loop.ts';
import { importArgs, makeNodes } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

/** Long enough for a busy machine. */
export const INTERVAL = ['--interval', '1000'];

/** Nodes, and blank images d0, d1... in one folder. */
export function bench(context, diskCount) {
  const scope = testScope(context);
  const d = Array.from({ length: diskCount }, (_, at) => makeImage(scope, { name: `d${at}`, sizeMiB: 4 }));
  const [a, b, c] = makeNodes(scope, 3);
  /** Creates a pool, and imports it on a node that sees the whole folder. */
  async function start(node, spec, pool = 'tank') {
    await node.ok('create', pool, ...INTERVAL, ...spec);
    await node.ok(...importArgs([scope.folder], [], pool));
  }
  return { scope, d, a, b, c, start, here: ['-d', scope.folder] };
}

/** Such as `mirror-0/d0 mirror-0/d1:offline log/d2`. */
export function layoutOf({ devices }) {
  return devices
    .map(({ path, group, state, class: kind }) => {
      const place = group ?? (kind === 'data' ? undefined : kind);
      return `${place ? `${place}/` : ''}${basename(path)}${state === 'online' ? '' : `:${state}`}`;
    })
    .join(' ');
}

export function digest(path) {
  return createHash('sha256').update(readFileSync(path)).digest('hex');
}

export async function refused(node, args, code, message) {
  const result = await node.run(...args);
  expect({ args, code: result.code, stderr: result.stderr }).toEqual({
    args,
    code,
    stderr: expect.stringMatching(message),
  });
}

// Hostile labels through the real mmpctl: a clear error, within a budget of memory and CPU time, and nothing written.
import { copyFileSync, readFileSync } from 'node:fs';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeImage, MIB } from '../support/loop.ts';
import { importArgs, makeNodes, MMPCTL } from '../support/node.ts';
import { Scope } from '../support/scope.ts';
import { ACTIVE } from '../support/arbitraries.ts';
import { forgeBlocks, forgeLabels, HOSTILE_CONFIGS, packed } from '../support/forge.ts';

/** The holder inherits both. CPU time, unlike elapsed time, does not grow with the machine's load. */
const BUDGET = ['prlimit', '--cpu=10', '--core=0', process.execPath];
const NODE_OPTIONS = '--max-old-space-size=32';

const scope = new Scope();
let original;
beforeAll(async () => {
  original = makeImage(scope, { sizeMiB: 4 });
  await makeNodes(scope, 1)[0].ok('create', 'tank', '--interval', '2000', original);
});
afterAll(() => scope.dispose());

const header = (edit) => (image) => forgeLabels(image, packed, edit);
const CASES = [
  ...Object.entries(HOSTILE_CONFIGS).map(([name, { pack, error }]) => [name, (it) => forgeLabels(it, pack), error]),
  ['4 GiB of configuration', header((it) => it.writeUInt32LE(2 ** 32 - 1, 12)), /claims 4294967295 bytes/],
  ['a span beyond the device', header((it) => it.writeBigUInt64LE(2n ** 50n, 32)), /its labels say 1125899906842624/],
  ['end labels inside the data', header((it) => it.writeBigUInt64LE(BigInt(2 * MIB), 32)), /inside its data/],
  ['an interval of 49 days', (it) => forgeBlocks(it, { kind: 'beat', intervalMs: 2 ** 32 - 1 }), /outside 100 ms/],
];

test.concurrent.each(CASES)('%s', async (_, forge, error) => {
  await expectRefusal(forge, error, (image) => [['inspect', image], importArgs([image])]);
});

test.concurrent('an epoch that cannot be raised', async () => {
  const forge = (image) => forgeBlocks(image, { epoch: 2 ** 52 });
  await expectRefusal(forge, /4503599627370497 is out of range/, (image) => [importArgs([image])]);
});

async function expectRefusal(forge, error, commandsFor) {
  const image = scope.path('forged');
  copyFileSync(original, image);
  forge(image);
  const before = readFileSync(image);
  const [node] = makeNodes(scope, 1, { NODE_OPTIONS });
  for (const args of commandsFor(image)) {
    const [program, ...flags] = [...BUDGET, MMPCTL, ...args];
    const { exitCode, stdout, stderr } = await execa(program, flags, { env: node.env, reject: false });
    expect({ exitCode, stderr }).toEqual({ exitCode: 1, stderr: expect.stringMatching(error) });
    expect(stderr).toContain(image);
    expect(stderr + stdout.replaceAll('\n', '')).not.toMatch(ACTIVE);
  }
  expect(readFileSync(image).equals(before)).toBe(true);
  expect(node.pools()).toEqual([]);
}

import { copyFileSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { fenceMetadata } from '../../src/fence/description.ts';
import { parseLines } from '../../src/fence/options.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { parseXml, select } from '../../src/pacemaker/xml.ts';
import { testScope } from '../support/test-scope.ts';

const AGENT = packageFile('bin/fence_mmp');
const run = (args, input = '', MMP_NODEJS = process.execPath) =>
  execa(AGENT, args, { input, env: { MMP_NODEJS }, extendEnv: false, reject: false, stripFinalNewline: false });

test('the stored metadata is that of the table', async () => {
  await expect(fenceMetadata()).toMatchFileSnapshot(packageFile('ocf/lib/fence/metadata.xml'));
});

test('Pacemaker is told to unfence by itself, and from any node', () => {
  const actions = select(parseXml(fenceMetadata(), 'resource-agent'), 'actions', 'action');
  expect(actions.map(({ attributes }) => attributes)).toContainEqual({ name: 'on', automatic: '1' });
});

test('the metadata needs no pool, and as Pacemaker asks for it, no Node.js', async () => {
  for (const answer of [
    await run([], 'action=metadata\n', '/nowhere'),
    await run(['-o', 'metadata'], '', '/nowhere'),
    await run([], 'agent=fence_mmp\naction=METADATA\n'),
  ]) {
    expect(answer).toMatchObject({ exitCode: 0, stdout: fenceMetadata() });
  }
});

test('a launcher that cannot run the program fails', async () => {
  expect(await run([], 'action=off\n', '/nowhere')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/MMP_NODEJS/),
  });
  const copy = testScope().path('fence_mmp');
  copyFileSync(AGENT, copy);
  const { exitCode, stderr } = await execa(copy, ['-o', 'off'], { reject: false });
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining('is a copy')]);
});

test('of the lines, comments are left out and the last value counts', () => {
  expect(parseLines('#plug=a\n  pool=x\nplug=b\n\nnoise\ndevices=/a=b $c\nplug=c')).toEqual({
    pool: 'x',
    plug: 'c',
    devices: '/a=b $c',
  });
});

test.for([
  ['action=validate-all\npool=tank,vault\ndevices=/nowhere\nunheard_of=1', 0, /^$/],
  ['action=validate-all', 1, /pool is required/],
  ['action=validate-all\npool=,', 1, /a list of pool names/],
  ['action=list\npool=tank', 1, /action must be one of/],
  ['action=status\npool=tank', 1, /needs a node/],
  ['action=off\npool=tank\nport=3\nnodename=node-b', 1, /two nodes, 3 and node-b/],
])('%j exits with %i', async ([input, exitCode, message]) => {
  expect(await run([], input)).toMatchObject({ exitCode, stderr: expect.stringMatching(message) });
});

import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { AGENTS } from '../../src/agent/agents.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { makeNode } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

function setUp() {
  const scope = testScope();
  const node = makeNode(scope, 'node-a', { OCF_ROOT: scope.path('ocf') });
  return { node, folder: `${node.env.OCF_ROOT}/resource.d/mmp` };
}

test('links every agent, however often it is run, and removes them again', async () => {
  const { node, folder } = setUp();
  await node.ok('install-agents');
  const { agents } = await node.json('install-agents');
  expect(agents.sort()).toEqual(AGENTS.map(({ name }) => name).sort());
  for (const agent of agents) expect(realpathSync(`${folder}/${agent}`)).toBe(packageFile(`ocf/${agent}`));
  expect(realpathSync(`${folder}/.nodejs`)).toBe(process.execPath);

  mkdirSync(`${node.runDir}/tank`, { recursive: true });
  expect((await node.run('install-agents', '--remove')).stderr).toContain('tank is imported here');
  await node.ok('export', 'tank');
  await node.ok('install-agents', '--remove');
  expect(existsSync(folder)).toBe(false);
});

test("replaces a broken link, but another installation's agent only by force", async () => {
  const { node, folder } = setUp();
  mkdirSync(folder, { recursive: true });
  symlinkSync('../other', `${folder}/pool`);
  writeFileSync(`${folder}/../other`, 'theirs');
  for (const flags of [[], ['--remove']]) {
    expect(await node.run('install-agents', ...flags)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--force'),
    });
  }
  expect(readdirSync(folder)).toEqual(['pool']);
  await node.ok('install-agents', '--force');
  expect(readFileSync(`${folder}/../other`, 'utf8')).toBe('theirs');

  const stale = setUp();
  mkdirSync(stale.folder, { recursive: true });
  symlinkSync('/nowhere', `${stale.folder}/pool`);
  await stale.node.ok('install-agents');
  expect(realpathSync(`${stale.folder}/pool`)).toBe(packageFile('ocf/pool'));
});

test('links fence_mmp into the folder that is given, and spares another one there', async () => {
  const { node } = setUp();
  const path = `${node.env.OCF_ROOT}/sbin/fence_mmp`;
  const flags = ['--fence-dir', `${node.env.OCF_ROOT}/sbin`];
  expect((await node.json('install-agents')).fenceAgent).toBeUndefined();
  expect((await node.json('install-agents', ...flags)).fenceAgent).toBe(path);
  expect(realpathSync(path)).toBe(packageFile('bin/fence_mmp'));
  expect(await node.ok('install-agents', '--remove', ...flags)).toContain(`removed ${path}`);
  expect(existsSync(path)).toBe(false);

  writeFileSync(path, 'theirs');
  expect((await node.run('install-agents', ...flags)).stderr).toContain(`${path} is another installation's`);
  await node.ok('install-agents', '--remove', ...flags);
  expect(readFileSync(path, 'utf8')).toBe('theirs');
});

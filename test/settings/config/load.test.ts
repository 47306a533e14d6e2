import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../../../src/linux/paths.ts';
import { makeImage, MIB } from '../../support/loop.ts';
import { makeNode } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

async function configuredNode() {
  const scope = testScope();
  const [file, disk] = [scope.path('mmp', '.yaml'), makeImage(scope)];
  const node = makeNode(scope, 'node-a', { MMP_CONFIG: file });
  const pools = `pools:\n  tank:\n    devices: ${disk}\n    interval: 5s\n`;
  writeFileSync(file, `defaults:\n  gate: none\n  suspend_timeout: 7s\n${pools}`);
  await node.ok('create', 'tank', disk);
  const agent = (action, more = {}) =>
    spawnSync(packageFile('ocf/pool'), [action], {
      env: { ...node.env, OCF_RESKEY_pool: 'tank', OCF_RESKEY_devices: disk, ...more },
      encoding: 'utf8',
    });
  return { node, file, agent };
}

test('a named pool needs no flags, and flags override the file', async () => {
  const { node } = await configuredNode();
  expect(await node.json('import', 'tank')).toMatchObject({
    state: 'online',
    intervalMs: 5000,
    suspendTimeoutMs: 7000,
  });
  await node.ok('export', 'tank');
  const status = await node.json('import', 'tank', '--interval', '4s', '--suspend-timeout', '0');
  expect(status).toMatchObject({ intervalMs: 4000, suspendTimeoutMs: 0 });
  expect(await node.run('import', 'other')).toMatchObject({ code: 2, stderr: expect.stringContaining('mmp0.yaml') });
});

test('start reads the file, parameters override it, and a broken file breaks neither monitor nor stop', async () => {
  const { node, file, agent } = await configuredNode();
  expect(agent('start', { OCF_RESKEY_heartbeat_interval: '4s' }).status).toBe(0);
  writeFileSync(file, 'defaults:\n  gat: none\n');
  expect(await node.status()).toMatchObject({ intervalMs: 4000, suspendTimeoutMs: 7000 });
  expect(['monitor', 'validate-all', 'stop', 'monitor'].map((action) => agent(action).status)).toEqual([0, 0, 0, 7]);
  // Code 2 moves the resource. Code 6 would stop it on the nodes whose file is good.
  expect(agent('start')).toMatchObject({ status: 2, stderr: expect.stringContaining(':2: unknown key "gat"') });
});

test('a file that is too large, endless, missing or a folder is refused', async () => {
  const { node, file } = await configuredNode();
  const complaint = async () => {
    const { code, stderr } = await node.run('import', 'tank');
    expect(code).toBe(2);
    return stderr;
  };
  writeFileSync(file, '#'.repeat(MIB));
  expect(await complaint()).toContain('say where its devices are');
  writeFileSync(file, '#'.repeat(MIB + 1));
  expect(await complaint()).toContain('larger than the limit of 1 MiB');
  rmSync(file);
  expect(await complaint()).toContain('does not exist');
  node.env.MMP_CONFIG = '/dev/zero';
  expect(await complaint()).toContain('larger than the limit of 1 MiB');
  node.env.MMP_CONFIG = '/';
  expect(await complaint()).toContain('cannot read /: EISDIR');
});

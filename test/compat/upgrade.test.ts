// The package is upgraded under running daemons: the release has started them, and this tree has to look after them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { loopsOn } from '../support/gate.ts';
import { canLoop, hasTool, mount, tool } from '../support/loop.ts';
import { eventually, isAlive } from '../support/node.ts';
import type { Scope } from '../support/scope.ts';
import { type Build, thisTree } from './builds.ts';
import { crash, freeze, makeDisks, makeHost, uniquePoolName, type Variables } from './host.ts';
import { testReleases } from './suite.ts';

const OCF = { success: 0, failed: 1, notRunning: 7, degraded: 190 };
const RECURRING = { CRM_meta_interval: '10000' };

async function startedByRelease(scope: Scope, release: Build, gate: string) {
  const host = makeHost(scope, 'node-a');
  const [old, mmp] = [host.using(release), host.using(thisTree)];
  const pool = uniquePoolName();
  const disks = makeDisks(scope, 2);
  const resource = { pool, devices: disks.join(' '), gate };
  // With the fs gate a lapse is final, so the lease is long.
  await old.ok('create', pool, '--interval=3000', disks[0]);
  expect(await old.agent('pool', 'start', resource)).toMatchObject({ code: OCF.success });
  const holder = await old.json('status', pool);

  async function expectAgent(action: string, code: number, parameters: Variables = {}, env: Variables = {}) {
    const outcome = await host.using(thisTree, env).agent('pool', action, { ...resource, ...parameters });
    expect(outcome.code, `${action}: ${outcome.stderr}`).toBe(code);
  }
  async function expectToStop() {
    await expectAgent('stop', OCF.success);
    await expectAgent('monitor', OCF.notRunning);
    await eventually(() => !isAlive(holder.pid) && !isAlive(holder.helperPid));
    await eventually(() => disks.flatMap((disk) => loopsOn(disk)).length === 0);
    expect([`/dev/mmp/${pool}`, `${host.runDir}/${pool}`].filter((path) => existsSync(path))).toEqual([]);
  }
  return { old, mmp, pool, disks, holder, expectAgent, expectToStop };
}

for (const [gate, needs] of Object.entries({ none: {}, fs: { loop: canLoop } })) {
  testReleases(`its holder is monitored, reconfigured and stopped (gate ${gate})`, needs, async (scope, release) => {
    const { old, mmp, pool, disks, holder, expectAgent, expectToStop } = await startedByRelease(scope, release, gate);
    await expectAgent('monitor', OCF.success);
    await expectAgent('monitor', OCF.success, RECURRING, { OCF_CHECK_LEVEL: '10' });
    await expectAgent('start', OCF.success);
    const same = { pid: holder.pid, openId: holder.openId, state: 'online', gate: holder.gate };
    for (const command of ['status', 'check', 'clear']) expect(await mmp.json(command, pool)).toMatchObject(same);
    expect(await mmp.json('iostat', pool)).toMatchObject({ devices: [{ path: disks[0] }] });
    expect((await mmp.json('history', pool)).events).toMatchObject((await old.json('history', pool)).events);
    expect(await mmp.ok('metrics')).toContain(`mmp_pool_state{pool="${pool}",state="online"} 1`);

    await expectAgent('reload-agent', OCF.success, { heartbeat_interval: '4s', suspend_timeout: '90s' });
    await mmp.ok('set', 'comment=upgraded', pool);
    await mmp.ok('attach', pool, disks[0], disks[1]);
    const devices = disks.map((path) => ({ path, state: 'online' }));
    expect(await old.json('status', pool)).toMatchObject({ ...same, devices, suspendTimeoutMs: 90_000 });
    expect((await old.json('get', 'all', pool)).pools).toMatchObject([{ comment: 'upgraded', interval: 4000 }]);
    await mmp.ok('offline', pool, disks[1]);
    await expectAgent('monitor', OCF.degraded, RECURRING);

    await expectToStop();
    await expectAgent('start', OCF.success);
    expect(await mmp.json('status', pool)).toMatchObject({ guid: holder.guid, unclean: false });
  });

  testReleases(`its killed holder is a failure, and is cleared away (gate ${gate})`, needs, async (scope, release) => {
    const { mmp, pool, holder, expectAgent, expectToStop } = await startedByRelease(scope, release, gate);
    await crash(holder);
    expect(await mmp.json('status', pool)).toMatchObject({ state: 'died' });
    await expectAgent('monitor', OCF.failed, RECURRING);
    await expectToStop();
  });

  testReleases(
    `its frozen holder and helper are a failure, and are ended (gate ${gate})`,
    needs,
    async (scope, release) => {
      const { holder, expectAgent, expectToStop } = await startedByRelease(scope, release, gate);
      freeze(scope, holder.pid);
      freeze(scope, holder.helperPid);
      await expectAgent('monitor', OCF.failed, { ...RECURRING, CRM_meta_timeout: '5000' });
      await expectToStop();
    },
  );
}

const mounting = { loop: canLoop, e2fsprogs: hasTool('mkfs.ext4') };
testReleases('its holder is not stopped under a mount', mounting, async (scope, release) => {
  const { holder, expectAgent, expectToStop } = await startedByRelease(scope, release, 'fs');
  tool('mkfs.ext4', ['-q', holder.devices[0].data]);
  const { folder, unmount } = mount(scope, holder.devices[0].data);
  await expectAgent('stop', OCF.failed, { CRM_meta_timeout: '10000' });
  await expectAgent('monitor', OCF.success, RECURRING);
  writeFileSync(`${folder}/file`, 'still open', { flush: true });
  unmount();
  await expectToStop();
});

testReleases('its controller is monitored, reconfigured and stopped', {}, async (scope, release) => {
  const host = makeHost(scope, 'node-a', { crm_node: 'echo node-a' });
  const [old, mmp] = [host.using(release), host.using(thisTree)];
  scope.defer(() => old.agent('controller', 'stop'));
  expect(await old.agent('controller', 'start')).toMatchObject({ code: OCF.success });
  const { pid } = JSON.parse(readFileSync(`${host.runDir}/.controller/state.json`, 'utf8')).process;
  expect(await mmp.agent('controller', 'monitor')).toMatchObject({ code: OCF.success });
  expect(await mmp.ok('metrics')).toContain('mmp_controller_up 1');

  const file = scope.path('mmp', '.prom');
  expect(await mmp.agent('controller', 'reload-agent', { metrics_file: file })).toMatchObject({ code: OCF.success });
  await eventually(() => existsSync(file));
  expect(isAlive(pid)).toBe(true);

  expect(await mmp.agent('controller', 'stop')).toMatchObject({ code: OCF.success });
  expect([isAlive(pid), existsSync(file)]).toEqual([false, false]);
  expect(await mmp.agent('controller', 'monitor')).toMatchObject({ code: OCF.notRunning });
});

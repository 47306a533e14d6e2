// A gate whose helper has died, when its holder cannot close it. test/san/processes.test.ts has systemd's part.
import { expect } from 'vitest';
import { agentOn } from '../support/agent.ts';
import { fakeTools } from '../support/fake-tools.ts';
import {
  blockAttribute,
  concurrentIf,
  countedPool,
  gateNeeds,
  loopsOn,
  mountDirty,
  takesWrites,
} from '../support/gate.ts';
import { tool } from '../support/loop.ts';
import { eventually, isAlive } from '../support/node.ts';
import { testScope } from '../support/test-scope.ts';

const test = concurrentIf(gateNeeds);

async function dirtyPool(context) {
  const scope = testScope(context);
  const pool = await countedPool(scope);
  const { folder } = mountDirty(scope, pool.data());
  const { pid, helperPid } = await pool.status();
  const agent = agentOn(pool.node, { pool: pool.name, devices: pool.disk.path, gate: 'fs' });
  async function expectClosed() {
    const before = await pool.dataSectors();
    await eventually(() => !takesWrites(folder));
    expect(await pool.dataSectors()).toBe(before);
  }
  const isCut = () => blockAttribute(`/dev/${loopsOn(pool.disk.path)[0]}`, 'size') === '0';
  return { ...pool, scope, pid, helperPid, agent, isCut, expectClosed };
}

/** Neither gets to see the other's end. */
async function killBoth({ pid, helperPid }) {
  for (const signal of ['SIGSTOP', 'SIGKILL']) for (const each of [pid, helperPid]) process.kill(each, signal);
  await eventually(() => !isAlive(pid) && !isAlive(helperPid));
}

test('status tells of the open gate that a dead holder and helper left, and monitor closes it', async (context) => {
  const pool = await dirtyPool(context);
  await killBoth(pool);
  const reason = expect.stringContaining('Its gate is still open');
  expect(await pool.status()).toMatchObject({ state: 'died', reason, gate: { kind: 'fs', position: 'open' } });

  expect(await pool.agent('monitor', { recurring: true })).toMatchObject({ code: 1 });
  expect(pool.isCut()).toBe(true);
  await pool.expectClosed();
  expect(await pool.status()).toMatchObject({ state: 'died', gate: { position: 'shut-down' } });
});

test('monitor closes the gate of a frozen holder whose helper has died', async (context) => {
  const pool = await dirtyPool(context);
  process.kill(pool.pid, 'SIGSTOP');
  process.kill(pool.helperPid, 'SIGKILL');
  expect(await pool.agent('monitor', { recurring: true, timeoutMs: 6000 })).toMatchObject({ code: 1 });
  await eventually(pool.isCut);
  await pool.expectClosed();
  await pool.node.crash(pool.name);
});

test('the controller closes it without waiting for a monitor', async (context) => {
  const pool = await dirtyPool(context);
  const configuration = `<configuration><crm_config/>
    <nodes><node id="1" uname="node-a"/></nodes><resources>
    <primitive id="it" class="ocf" provider="mmp" type="pool"><instance_attributes id="a">
      <nvpair id="b" name="pool" value="${pool.name}"/><nvpair id="c" name="devices" value="${pool.disk.path}"/>
    </instance_attributes></primitive></resources><constraints/></configuration>`;
  const tools = fakeTools(pool.scope, {
    cibadmin: `case "$*" in *--no-children*) echo '<cib epoch="1"/>';; *) echo '${configuration}';; esac`,
    crm_mon: `echo '<pacemaker-result><summary/><nodes/><resources/></pacemaker-result>'`,
    attrd_updater: 'true',
  });
  const controller = agentOn(pool.node, {}, 'controller');
  const call = (action) => controller(action, { resource: 'controller', env: { PATH: tools.folder } });
  pool.scope.deferFirst(() => call('stop'));
  expect(await call('start')).toMatchObject({ code: 0 });
  await eventually(
    () => pool.node.log('_controller').includes(`watching ${pool.name}`),
    () => pool.node.log('_controller'),
  );
  expect(pool.isCut()).toBe(false);
  await killBoth(pool);
  await eventually(pool.isCut);
  await pool.expectClosed();
});

test('a holder that cannot start a stand-in advises a fence, and tries until it can', async (context) => {
  const pool = await dirtyPool(context);
  const limitFiles = (limit) => tool('prlimit', ['--pid', `${pool.pid}`, `--nofile=${limit}:`]);
  // The dead helper's three descriptors are enough to answer and to log, but not for the pipes of another.
  const open = tool('ls', [`/proc/${pool.pid}/fd`]).split(/\s+/).length;
  limitFiles(open);
  process.kill(pool.helperPid, 'SIGKILL');
  const { reason } = await pool.until(({ state, gate }) => state === 'faulted' && gate.position === 'stuck');
  expect(reason).toContain('fence this node');
  expect(reason).not.toContain('Export the pool');
  expect((await pool.node.run('export', pool.name)).code).toBe(1);
  expect(pool.isCut()).toBe(false);

  limitFiles(1024);
  await eventually(pool.isCut);
  expect((await pool.until(({ gate }) => gate.position !== 'stuck')).reason).toContain('Export the pool');
  await pool.expectClosed();
});

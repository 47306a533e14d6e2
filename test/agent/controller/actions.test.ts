// ocf:mmp:controller as Pacemaker calls it, with a cluster that does not answer.
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { agentOn } from '../../support/agent.ts';
import { fakeTools } from '../../support/fake-tools.ts';
import { eventually, isAlive, makeNodes } from '../../support/node.ts';
import { testScope } from '../../support/test-scope.ts';

function setUp() {
  const scope = testScope();
  const [node] = makeNodes(scope, 1);
  const absent = 'echo not connected >&2; exit 102';
  const tools = fakeTools(scope, { cibadmin: 'exec sleep 60', crm_mon: absent, attrd_updater: absent });
  const agent = agentOn(node, {}, 'controller');
  const call = (action, params = {}, rest = {}) =>
    agent(action, { params, resource: 'controller', ...rest, env: { PATH: tools.folder, ...rest.env } });
  scope.defer(() => call('stop'));
  const pid = () => JSON.parse(readFileSync(`${node.runDir}/.controller/state.json`, 'utf8')).process.pid;
  return { scope, node, call, pid };
}

test('starts once, takes new parameters while it runs, and leaves nothing behind', async () => {
  const { scope, node, call, pid } = setUp();
  expect(await call('monitor')).toMatchObject({ code: 7 });
  expect(await call('start')).toMatchObject({ code: 0 });
  const first = pid();
  const file = `${scope.folder}/mmp.prom`;
  expect(await call('reload-agent', { metrics_file: file })).toMatchObject({ code: 0 });
  expect(await call('start', { metrics_file: file })).toMatchObject({ code: 0 });
  expect(await call('monitor')).toMatchObject({ code: 0 });
  await eventually(() => existsSync(file));
  expect(readFileSync(file, 'utf8')).toContain('mmp_controller_up 1');
  expect(pid()).toBe(first);

  expect(await call('stop', { on_intruder: 'nonsense' })).toMatchObject({ code: 0 });
  expect([isAlive(first), existsSync(file), existsSync(`${node.runDir}/.controller`)]).toEqual([false, false, false]);
  expect(await call('monitor')).toMatchObject({ code: 7 });
});

test('a daemon that has died is a failure, and one that is frozen can be stopped', async () => {
  const { call, pid } = setUp();
  await call('start');
  const first = pid();
  process.kill(-first, 'SIGKILL');
  await eventually(() => !isAlive(first));
  expect(await call('monitor')).toMatchObject({ code: 1, reason: expect.stringContaining('has died') });
  expect(await call('start')).toMatchObject({ code: 0 });
  const second = pid();
  process.kill(second, 'SIGSTOP');
  expect(await call('stop')).toMatchObject({ code: 0 });
  expect(isAlive(second)).toBe(false);
});

test.each([
  ['hangs', 'exec sleep 600'],
  ['is broken', 'exit 127'],
])('a stop succeeds and ends the daemon when Node.js %s', async (_name, script) => {
  const { scope, call, pid } = setUp();
  await call('start');
  const daemon = pid();
  const { folder } = fakeTools(scope, { node: `[ "$1" = --version ] && echo v20.20.0 && exit; ${script}` });
  const rest = { timeoutMs: 4000, env: { MMP_NODEJS: `${folder}/node` } };
  expect(await call('stop', {}, rest)).toMatchObject({ code: 0 });
  await eventually(() => !isAlive(daemon));
  expect(await call('monitor')).toMatchObject({ code: 7 });
});

test.each([{ on_intruder: 'shoot' }, { fence_limit: '0' }, { metrics_file: 'mmp.prom' }])(
  'refuses %o',
  async (params) => {
    const reason = expect.stringContaining(`${Object.keys(params)[0]} must be`);
    expect(await setUp().call('start', params)).toMatchObject({ code: 6, reason });
  },
);

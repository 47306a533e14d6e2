import { afterEach, expect, test, vi } from 'vitest';
import { reportFault } from '../../src/pacemaker/report-fault.ts';
import { primitive } from '../support/cluster/config.ts';
import { fakeTools } from '../support/fake-tools.ts';
import { testScope } from '../support/test-scope.ts';

const monitor = { name: 'monitor', interval: '10s', 'on-fail': 'block' };
const report = () => reportFault({ id: 'tank', node: 'n1' }, 'a rival');

afterEach(() => void vi.unstubAllEnvs());

test('a fault is reported where that leads to the recovery that the monitor asks for', async () => {
  const tools = clusterWith([monitor, { name: 'asyncmon', 'on-fail': 'block' }]);
  await report();
  expect(tools.calls().at(-1)).toBe('crm_resource --fail --resource tank --node n1');
});

test('it is left to the monitor where a report would restart what should block', async () => {
  const tools = clusterWith([monitor]);
  await expect(report()).rejects.toThrow('Add the operation "asyncmon interval=0s on-fail=block"');
  expect(String(tools.calls())).not.toContain('crm_resource');
});

test('a report that fails says what follows from that', async () => {
  clusterWith([], 'echo not connected >&2; exit 102');
  await expect(report()).rejects.toThrow(/\(a rival\) only at its next monitor of tank: .*102: not connected/);
});

test.each([
  '<resources><resource id="tank" managed="false"/></resources>',
  '<resources><resource id="tank" managed="true" maintenance="true"/></resources>',
  '<resources><clone><resource id="tank:0" managed="false"/><resource id="tank:1" managed="true"/></clone></resources>',
  '<nodes><node name="n1" maintenance="true"/></nodes>',
])('it is left to the monitor with %s', async (state) => {
  const tools = clusterWith([], '', state);
  await expect(report()).rejects.toThrow('in maintenance or unmanaged');
  expect(String(tools.calls())).not.toContain('crm_resource');
});

test("another node's maintenance holds no report back", async () => {
  const tools = clusterWith([], '', '<nodes><node name="n2" maintenance="true"/></nodes>');
  await report();
  expect(tools.calls().at(-1)).toMatch(/^crm_resource --fail/);
});

test("a clone's instance reports although another node's is not managed, and not if its own is", async () => {
  const instance = (node, managed) => `<resource id="tank" managed="${managed}"><node name="${node}"/></resource>`;
  const clone = (own) => `<resources><clone>${instance('n1', own)}${instance('n2', !own)}</clone></resources>`;
  clusterWith([], '', clone(false));
  await expect(report()).rejects.toThrow('in maintenance or unmanaged');
  const tools = clusterWith([], '', clone(true));
  await report();
  expect(tools.calls().at(-1)).toMatch(/^crm_resource --fail/);
});

function clusterWith(ops, crmResource = '', state = '') {
  const xml = `<configuration><resources>${primitive('tank', 'ocf:mmp:pool', { ops })}</resources></configuration>`;
  const tools = fakeTools(testScope(), {
    cibadmin: `echo '${xml}'`,
    crm_mon: `echo '<pacemaker-result>${state}</pacemaker-result>'`,
    crm_resource: crmResource,
  });
  vi.stubEnv('PATH', tools.folder);
  return tools;
}

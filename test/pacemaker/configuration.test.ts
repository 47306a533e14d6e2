import { expect, test } from 'vitest';
import { attributeValue } from '../../src/pacemaker/actions.ts';
import { parseClusterState } from '../../src/pacemaker/cluster-state.ts';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { isColocatedWith, isOrderedAfter, mayRunOn } from '../../src/pacemaker/constraints.ts';
import { simulateStarts } from '../../src/pacemaker/scheduler.ts';
import { configurationOf, pairs, schedulerTest } from '../controller/views.ts';
import { primitive } from '../support/cluster.ts';

const bare = (...ids) => ids.map((id) => `<primitive id="${id}" class="ocf" provider="p" type="t"/>`).join('');
const set = (ids, attributes = '') =>
  `<resource_set ${attributes}>${ids.map((id) => `<resource_ref id="${id}"/>`).join('')}</resource_set>`;
const rule = (test, score = '0') => `<rule score="${score}"><expression ${test}/></rule>`;

schedulerTest(
  'parameters come from the resource, its template and its group, by score, rule and reference',
  async () => {
    const configuration = configurationOf({
      resources: `<template id="t" class="ocf" provider="mmp" type="pool">
        ${pairs('instance_attributes', { pool: 'other', gate: 'dm' })}</template>
      <group id="g">${pairs('instance_attributes', { gate: 'none', failmode: 'panic' })}<primitive id="a" template="t">
        <instance_attributes id="shared"><nvpair name="pool" value="tank"/><nvpair name="devices" value="/a&amp;b&#10;/c"/></instance_attributes>
        <instance_attributes score="5">${rule('attribute="#uname" operation="eq" value="n2"')}<nvpair name="devices" value="/d"/></instance_attributes>
      </primitive></group><primitive id="b" template="t"><instance_attributes id-ref="shared"/></primitive>`,
    });
    const [a, b] = configuration.primitives;
    expect(a.agent).toBe('ocf:mmp:pool');
    const parameters = async ({ id }, attributes = {}) => (await simulateStarts(configuration, { attributes })).get(id);
    const expected = { pool: 'tank', devices: '/a&b\n/c', gate: 'dm' };
    expect(await parameters(a, { '#uname': 'n1' })).toEqual({ ...expected, failmode: 'panic' });
    expect((await parameters(a, { '#uname': 'n2' })).devices).toBe('/d');
    expect(await parameters(b)).toEqual(expected);
  },
);

schedulerTest('a resource has its parameters whatever keeps it from running, and wherever it lies', async () => {
  const params = { pool: '100%' };
  const inner = (id, meta) => primitive(id, 'ocf:mmp:pool', { params, meta });
  const configuration = configurationOf({
    options: { 'maintenance-mode': 'true', 'symmetric-cluster': 'false', 'stop-all-resources': 'true' },
    resources: `${inner('off', { 'target-role': 'Stopped' })}${inner('left', { 'is-managed': 'false' })}
      <clone id="c">${inner('cloned')}</clone>${primitive('far', 'ocf:pacemaker:remote')}
      <bundle id="box"><docker image="i"/><network control-port="3121"/>${inner('boxed')}</bundle>`,
  });
  const starts = await simulateStarts(configuration, { attributes: { '#uname': 'far' } });
  for (const id of ['off', 'left', 'cloned', 'boxed']) expect(starts.get(id), id).toEqual(params);
});

schedulerTest('the scheduler is asked again only about an attribute that a rule reads', async () => {
  const configuration = configurationOf({
    resources: `<primitive id="a" class="ocf" provider="p" type="t"><instance_attributes>
      ${rule('attribute="site" operation="eq" value="b"')}<nvpair name="devices" value="/b"/></instance_attributes></primitive>`,
  });
  const first = await simulateStarts(configuration, { attributes: { site: 'a', load: '1' } });
  expect(await simulateStarts(configuration, { attributes: { site: 'a', load: '2' } })).toBe(first);
  const moved = await simulateStarts(configuration, { attributes: { site: 'b' } });
  expect([first.get('a'), moved.get('a')]).toEqual([{}, { devices: '/b' }]);
});

for (const [settings, expected] of [
  [{}, [true, true]],
  [{ ordered: 'false' }, [false, true]],
  [{ collocated: 'false' }, [true, false]],
]) {
  schedulerTest(`a group with ${JSON.stringify(settings)} orders and colocates: ${expected}`, async () => {
    const configuration = configurationOf({
      resources: `<group id="g">${pairs('meta_attributes', settings)}${bare('a', 'b')}</group>`,
    });
    expect([await isOrderedAfter(configuration, 'b', 'a'), await isColocatedWith(configuration, 'b', 'a')]).toEqual(
      expected,
    );
  });
}

schedulerTest('waiting for a promotion elsewhere is not taken for a tie to the pool', async () => {
  const configuration = configurationOf({
    resources: `${bare('a', 'b')}<clone id="c">${pairs('meta_attributes', { promotable: 'true' })}${bare('d')}</clone>`,
    constraints: `<rsc_order first="c" first-action="promote" then="b" then-action="start"/>
      <rsc_colocation rsc="b" with-rsc="c" with-rsc-role="Master" score="INFINITY"/>`,
  });
  expect([await isOrderedAfter(configuration, 'b', 'a'), await isColocatedWith(configuration, 'b', 'a')]).toEqual([
    false,
    false,
  ]);
});

test('output that is cut short is not taken for a cluster without pools', () => {
  for (const text of ['', '<configuration><resources>', 'error'])
    expect(() => new Configuration(text)).toThrow('no complete');
});

for (const [constraints, expected] of [
  ['<rsc_order first="a" then="b"/><rsc_order first="b" then="c"/>', true],
  ['<rsc_order first="c" then="a"/>', false],
  ['<rsc_order first="a" then="c" kind="Optional"/>', false],
  ['<rsc_order first="a" then="c" symmetrical="false"/>', false],
  ['<rsc_order first="a" then="g"/>', true],
  [`<rsc_order>${set(['a', 'b', 'c'])}</rsc_order>`, true],
  [`<rsc_order>${set(['a', 'c'], 'sequential="false"')}</rsc_order>`, false],
  [`<rsc_order>${set(['a'])}${set(['c'])}</rsc_order>`, true],
]) {
  schedulerTest(`c is ordered after a by ${constraints}: ${expected}`, async () => {
    const configuration = configurationOf({
      resources: `${bare('a', 'b')}<group id="g">${bare('c')}</group>`,
      constraints,
    });
    expect(await isOrderedAfter(configuration, 'c', 'a')).toBe(expected);
  });
}

for (const [constraints, expected] of [
  ['<rsc_colocation rsc="b" with-rsc="a" score="INFINITY"/>', true],
  ['<rsc_colocation rsc="b" with-rsc="a" score="100"/>', false],
  ['<rsc_colocation rsc="a" with-rsc="b" score="INFINITY"/>', false],
  [`<rsc_colocation score="INFINITY">${set(['a', 'b'])}</rsc_colocation>`, true],
  [`<rsc_colocation score="INFINITY">${set(['b'])}${set(['a'])}</rsc_colocation>`, true],
]) {
  schedulerTest(`b is colocated with a by ${constraints}: ${expected}`, async () => {
    expect(await isColocatedWith(configurationOf({ resources: bare('a', 'b'), constraints }), 'b', 'a')).toBe(expected);
  });
}

for (const [constraints, options, expected] of [
  ['', {}, true],
  ['<rsc_location rsc="g" node="n1" score="-INFINITY"/>', {}, false],
  ['<rsc_location rsc="g" node="n2" score="-INFINITY"/>', {}, true],
  ['<rsc_location id="cli-ban-g-on-n1" rsc="g" node="n1" score="-INFINITY"/>', {}, true],
  ['<rsc_location rsc-pattern="^g" node="n1" score="-INFINITY"/>', {}, false],
  [`<rsc_location rsc="a">${rule('attribute="san" operation="not_defined"', '-INFINITY')}</rsc_location>`, {}, false],
  ['<rsc_location rsc="a"><rule score="-INFINITY"><date_expression/></rule></rsc_location>', {}, true],
  [
    '<rsc_location rsc="a"><rule score="-INFINITY"><rule score="0"><date_expression/></rule></rule></rsc_location>',
    {},
    true,
  ],
  ['<rsc_location rsc="a" node="n1" score="-100"/>', {}, true],
  [
    `<rsc_location rsc="a">${rule('attribute="mmp-ready-tank" operation="eq" value="0"', '-INFINITY')}</rsc_location>`,
    {},
    true,
  ],
  [
    `<rsc_location rsc="a">${rule('attribute="#kind" operation="eq" value="remote"', '-INFINITY')}</rsc_location>`,
    {},
    false,
  ],
  [
    '<rsc_location rsc="a"><rule score="5"><date_expression/></rule></rsc_location>',
    { 'symmetric-cluster': 'false' },
    true,
  ],
  ['', { 'symmetric-cluster': 'false' }, false],
  ['<rsc_location rsc="a" node="n1" score="0"/>', { 'symmetric-cluster': 'false' }, true],
]) {
  schedulerTest(`a may run on n1 with ${constraints} and ${JSON.stringify(options)}: ${expected}`, async () => {
    const configuration = configurationOf({ resources: `<group id="g">${bare('a')}</group>`, constraints, options });
    expect(
      await mayRunOn(configuration, 'a', { '#uname': 'n1', '#kind': 'remote', 'mmp-ready-tank': '0' }, 'tank'),
    ).toBe(expected);
  });
}

test('fencing history is read in any time zone, without unfencing', () => {
  const event = (action, completed) => `<fence_event action="${action}" status="success" completed="${completed}"/>`;
  const events = [
    event('off', '2026-01-02 03:04:05Z'),
    event('on', ''),
    event('reboot', '2026-01-02 04:04:05.000100 +01:00'),
  ];
  const { fences } = parseClusterState(
    `<pacemaker-result><fence_history>${events.join('')}</fence_history></pacemaker-result>`,
  );
  expect(fences.map(({ completedWallMs }) => completedWallMs)).toEqual(Array(2).fill(Date.UTC(2026, 0, 2, 3, 4, 5)));
});

test('an attribute gets only what Pacemaker stores unchanged', () => {
  expect(attributeValue('n1 "ä"<\n')).toBe('n1 ?????');
});

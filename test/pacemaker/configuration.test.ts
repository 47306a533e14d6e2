import { expect, test } from 'vitest';
import { attributeValue } from '../../src/pacemaker/actions.ts';
import { parseClusterState } from '../../src/pacemaker/cluster-state.ts';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { isColocatedWith, isOrderedAfter, mayRunOn } from '../../src/pacemaker/constraints.ts';
import { configurationOf, pairs } from '../controller/views.ts';

const bare = (...ids) => ids.map((id) => `<primitive id="${id}" class="ocf" provider="p" type="t"/>`).join('');
const set = (ids, attributes = '') =>
  `<resource_set ${attributes}>${ids.map((id) => `<resource_ref id="${id}"/>`).join('')}</resource_set>`;
const rule = (test, score = '') => `<rule score="${score}"><expression ${test}/></rule>`;

test('parameters come from the resource, its template and its group, by score, rule and reference', () => {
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
  const expected = { pool: 'tank', devices: '/a&b\n/c', gate: 'dm' };
  expect(configuration.parameters(a, { '#uname': 'n1' })).toEqual({ ...expected, failmode: 'panic' });
  expect(configuration.parameters(a, { '#uname': 'n2' }).devices).toBe('/d');
  expect(configuration.parameters(b)).toEqual(expected);
});

test('output that is cut short is not taken for a cluster without pools', () => {
  for (const text of ['', '<configuration><resources>', 'error'])
    expect(() => new Configuration(text)).toThrow('no complete');
});

test.each([
  ['<rsc_order first="a" then="b"/><rsc_order first="b" then="c"/>', true],
  ['<rsc_order first="c" then="a"/>', false],
  ['<rsc_order first="a" then="c" kind="Optional"/>', false],
  ['<rsc_order first="a" then="c" symmetrical="false"/>', false],
  ['<rsc_order first="a" then="g"/>', true],
  [`<rsc_order>${set(['a', 'b', 'c'])}</rsc_order>`, true],
  [`<rsc_order>${set(['a', 'c'], 'sequential="false"')}</rsc_order>`, false],
  [`<rsc_order>${set(['a'])}${set(['c'])}</rsc_order>`, true],
])('c is ordered after a by %s: %s', (constraints, expected) => {
  const configuration = configurationOf({
    resources: `${bare('a', 'b')}<group id="g">${bare('c')}</group>`,
    constraints,
  });
  expect(isOrderedAfter(configuration, 'c', 'a')).toBe(expected);
});

test.each([
  ['<rsc_colocation rsc="b" with-rsc="a" score="INFINITY"/>', true],
  ['<rsc_colocation rsc="b" with-rsc="a" score="100"/>', false],
  ['<rsc_colocation rsc="a" with-rsc="b" score="INFINITY"/>', false],
  [`<rsc_colocation score="INFINITY">${set(['a', 'b'])}</rsc_colocation>`, true],
  [`<rsc_colocation score="INFINITY">${set(['b'])}${set(['a'])}</rsc_colocation>`, true],
])('b is colocated with a by %s: %s', (constraints, expected) => {
  expect(isColocatedWith(configurationOf({ resources: bare('a', 'b'), constraints }), 'b', 'a')).toBe(expected);
});

test.each([
  ['', {}, true],
  ['<rsc_location rsc="g" node="n1" score="-INFINITY"/>', {}, false],
  ['<rsc_location rsc="g" node="n2" score="-INFINITY"/>', {}, true],
  ['<rsc_location id="cli-ban-g-on-n1" rsc="g" node="n1" score="-INFINITY"/>', {}, true],
  ['<rsc_location rsc-pattern="^g" node="n1" score="-INFINITY"/>', {}, false],
  [`<rsc_location rsc="a">${rule('attribute="san" operation="not_defined"', '-INFINITY')}</rsc_location>`, {}, false],
  ['<rsc_location rsc="a"><rule score="-INFINITY"><date_expression/></rule></rsc_location>', {}, true],
  ['', { 'symmetric-cluster': 'false' }, false],
  ['<rsc_location rsc="a" node="n1" score="0"/>', { 'symmetric-cluster': 'false' }, true],
])('a may run on n1 with %s and %o: %s', (constraints, options, expected) => {
  const configuration = configurationOf({ resources: `<group id="g">${bare('a')}</group>`, constraints, options });
  expect(mayRunOn(configuration, configuration.primitives[0], { '#uname': 'n1' })).toBe(expected);
});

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

import { expect, test } from 'vitest';
import { Configuration } from '../../src/pacemaker/configuration.ts';
import { onFailPolicy } from '../../src/pacemaker/on-fail.ts';

const op = (name, attributes = '', body = '') => `<op name="${name}" ${attributes}>${body}</op>`;
const meta = (value, rule = '') =>
  `<meta_attributes>${rule}<nvpair name="on-fail" value="${value}"/></meta_attributes>`;
const tank = (ops, attributes = '') => `<primitive id="tank" ${attributes}><operations>${ops}</operations></primitive>`;
const BLOCK = 'on-fail="block"';
const template = `<template id="t"><operations>${op('monitor', BLOCK)}${op('asyncmon', BLOCK)}</operations></template>`;
const other = `<primitive id="other"><operations>${op('asyncmon', BLOCK)}</operations></primitive>`;

test.each([
  ['nothing is set', tank(op('monitor')) + other, '', ['restart'], 'restart'],
  ['only the monitor blocks', `<group>${tank(op('monitor', 'on-fail="Block"'))}</group>`, '', ['block'], 'restart'],
  ['it is a meta attribute', tank(op('asyncmon', '', meta('fence'))), '', [], 'fence'],
  ['a monitor is disabled', tank(op('monitor', `${BLOCK} enabled="no"`) + op('monitor')), '', ['restart'], 'restart'],
  ['a template has it', template + tank(op('monitor', 'on-fail="stop"'), 'template="t"'), '', ['stop'], 'block'],
  ['it is a default', tank(op('monitor')), meta('block'), ['block'], 'block'],
  ['a default has a rule', tank(op('monitor')), meta('block', '<rule id="r"/>'), ['restart'], 'restart'],
])('when %s', (_, resources, defaults, monitors, asyncmon) => {
  const xml = `<configuration><resources>${resources}</resources><op_defaults>${defaults}</op_defaults></configuration>`;
  expect(onFailPolicy(new Configuration(xml), 'tank')).toEqual({ monitors, asyncmon });
});

test('a resource that is gone is an error', () => {
  expect(() => onFailPolicy(new Configuration('<configuration><resources/></configuration>'), 'tank')).toThrow(
    'no resource tank',
  );
});

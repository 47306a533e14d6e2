import { expect, test } from 'vitest';
import { parseSetting } from '../../../src/operations/lifecycle/settable.ts';

test.each([
  ['guid', '1', /guid is read-only/],
  ['constructor', '1', /no property/],
  ['a b:c', '1', /no property/],
  ['interval', '99', /from 100 ms to 10 min/],
  ['autospare', 'perhaps', /true or false/],
  ['hosts', 'node-*', /whole node names/],
  ['hosts', ',', /whole node names/],
  ['hosts', 'none', /empty to allow every node/],
  ['last_unclean', 'node-a', /one of none/],
  ['comment', 'two\nlines', /one line/],
  ['site:row', 'x'.repeat(1025), /up to 1024 bytes/],
])('%s is refused with a bad name or value', (name, value, message) => {
  expect(() => parseSetting(name, value)).toThrow(message);
});

test('an empty value removes a property', () => {
  const config = { properties: { comment: 'old', 'site:row': 'b' } };
  expect(parseSetting('comment', '').stored(config).properties).toEqual({ 'site:row': 'b' });
});

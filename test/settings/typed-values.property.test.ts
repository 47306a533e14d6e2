// What people type: values, and the devices of a pool.
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FAILMODES, parseBoolean, parseChoice, parseDuration, parsePoolName } from '../../src/base/values.ts';
import { parseInterval } from '../../src/settings/pool-parameters.ts';
import { devicesOf, parseSpec } from '../../src/settings/pool-spec.ts';
import * as any from '../support/arbitraries.ts';

const PARSERS = {
  'pool name': [parsePoolName, (name) => /^[^./-][^/\s]{0,63}$/.test(name) && !any.ACTIVE.test(name)],
  duration: [(text) => parseDuration('it', text, 's'), (ms) => Number.isInteger(ms) && ms >= 0 && ms < 2 ** 31],
  interval: [(text) => parseInterval('it', text), (ms) => Number.isInteger(ms) && ms >= 100 && ms <= 600_000],
  choice: [(text) => parseChoice('it', text, FAILMODES), (choice) => FAILMODES.includes(choice)],
  boolean: [(text) => parseBoolean('it', text), (value) => typeof value === 'boolean'],
};
const PIECES = [
  '0',
  '1',
  '500',
  '99999999999',
  '.',
  '-',
  '+',
  'e',
  ' ',
  's',
  'ms',
  'min',
  'h',
  '/',
  'On',
  'wait',
  'NaN',
];
const typed = fc.oneof(
  any.wildText,
  fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 4 }),
  fc.constantFrom('500', ' Wait', 'off'),
);

test.each(Object.entries(PARSERS))('any text is a %s in range, or a clear error', (_, [parse, isInRange]) => {
  const outcomes = new Set();
  fc.assert(
    fc.property(typed, (text) => {
      const value = any.orClearError(() => parse(text));
      outcomes.add(value === undefined);
      if (value !== undefined) expect(value).toSatisfy(isInRange);
    }),
  );
  expect(outcomes.size).toBe(2);
});

test.each(Object.entries(PARSERS))('a megabyte is no %s, and no pattern gets lost in it', (_, [parse]) => {
  for (const piece of ['1', ' ', 'a']) {
    const refuse = () => any.orClearError(() => parse(`1${piece.repeat(1 << 20)}!`));
    // This takes milliseconds. A pattern that backtracks takes a quarter of an hour, and only vm can end it.
    expect(runInNewContext('refuse()', { refuse }, { timeout: 20_000 })).toBeUndefined();
  }
});

test('a duration is the same in every spelling', () => {
  const unit = fc.constantFrom(
    ['ms', 1],
    ['msec', 1],
    ['S', 1000],
    ['seconds', 1000],
    ['m', 60_000],
    ['Hr', 3_600_000],
  );
  fc.assert(
    fc.property(fc.nat(2000), unit, fc.constantFrom('', ' '), (quarters, [name, scale], blank) => {
      const text = `${blank}${quarters / 4}${blank}${name}${blank}`;
      expect(parseDuration('it', text, 's')).toBe(Math.round((quarters / 4) * scale));
      expect(parseDuration('it', `${quarters}`, 's')).toBe(parseDuration('it', `${quarters}000`, 'ms'));
    }),
  );
});

test('every pool name is accepted as it is', () => {
  fc.assert(fc.property(any.plainName, (name) => parsePoolName(` ${name}\n`) === name));
});

const KEYWORDS = ['mirror', 'raidz', 'raidz2', 'raidz3', 'draid2:4d', 'log', 'special', 'cache', 'spare', 'witness'];
const path = any.plainName.map((name) => `/nowhere/${name}`);

test('any words are a pool that has each device once and in its place, or a clear error', () => {
  const odd = fc.constantFrom('', '=', 'raidz0', 'raidz4', 'draid9', '/nowhere/a=', '/nowhere/a=/nowhere/b');
  const word = fc.oneof({ weight: 8, arbitrary: path }, { weight: 3, arbitrary: fc.constantFrom(...KEYWORDS) }, odd);
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(word), (words) => {
      const spec = any.orClearError(() => parseSpec(words));
      outcomes.add(typeof spec);
      if (!spec) return;
      const named = devicesOf(spec).map(({ path, dataPath }) => (dataPath ? `${path}=${dataPath}` : path));
      expect(named.sort()).toEqual(words.filter((each) => !KEYWORDS.includes(each)).sort());
      for (const { class: groupClass, needed, members } of spec.groups) {
        expect(needed === 0).toBe(groupClass === 'cache' || groupClass === 'witness');
        expect(needed).toBeLessThanOrEqual(members.length);
      }
    }),
  );
  expect(outcomes).toEqual(new Set(['object', 'undefined']));
});

test('wild words never escape as anything but a clear error', () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(any.wildText, fc.constantFrom(...KEYWORDS))), (words) => {
      const spec = any.orClearError(() => parseSpec(words));
      for (const { path } of spec ? devicesOf(spec) : []) expect(path).toMatch(/^\//);
    }),
  );
});

test('a redundant group can do without as many devices as its name says', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 3 }), fc.array(path, { minLength: 1 }), (parity, paths) => {
      const needed = (keyword) => any.orClearError(() => parseSpec([keyword, ...paths]))?.groups[0].needed;
      expect(needed(`raidz${parity}`)).toBe(paths.length > parity ? paths.length - parity : undefined);
      expect(needed('mirror')).toBe(paths.length > 1 ? 1 : undefined);
    }),
  );
});

import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { exitReason } from '../../src/agent/exit-reason.ts';
import { importRequestOf } from '../../src/settings/import-request.ts';
import { parsePoolParameters, POOL_PARAMETERS } from '../../src/settings/pool-parameters.ts';

const LEAST = { pool: 'tank', devices: '/dev/sdb' };
const NAMES = Object.keys(POOL_PARAMETERS);
const parse = (values) => parsePoolParameters({ ...LEAST, ...values });
const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 2, numRuns: 500 });
const blanks = fc.string({ unit: fc.constantFrom(' ', '\t', '\n'), maxLength: 2 });

test.each([
  ['heartbeat_interval', '500', 500],
  ['heartbeat_interval', '1.5 S', 1500],
  ['suspend_timeout', '90', 90_000],
  ['suspend_timeout', '+INFINITY', 0],
  ['owner_wait', '2min', 120_000],
  ['failmode', 'Panic', 'panic'],
  ['watchdog', 'Yes', '/dev/watchdog'],
  ['watchdog', 'off', false],
  ['guid', '0x0123456789ABCDEF', '0123456789abcdef'],
  ['devices', '/a, /b\n/a /dev/sd{c,d} "/x y",', ['/a', '/b', '/dev/sd{c,d}', '/x y']],
])('%s=%j means %j', (name, text, value) => {
  expect(parse({ [name]: text })[name]).toEqual(value);
});

test.each([
  [{ pool: '' }, 'pool is required'],
  [{ pool: 'a/b' }, 'a pool name must be'],
  [{ devices: undefined }, 'devices is required'],
  [{ devices: '/dev/sdb sdc' }, 'absolute paths, not "sdc"'],
  [{ devices: ',' }, 'absolute paths'],
  [{ devices: '"/dev/sdb' }, 'every quote is closed'],
  [{ heartbeat_interval: '5' }, 'a bare number is in ms'],
  [{ owner_wait: '-1' }, 'owner_wait must be a duration'],
  [{ watchdog: 'watchdog0' }, 'watchdog must be a device'],
  [{ guid: '123' }, '16 hex digits'],
  [{ gate: 'fs', failmode: 'wait' }, 'cannot hold I/O'],
])('%j is refused', (values, text) => {
  expect(() => parse(values)).toThrow(text);
});

test('what is absent or blank is not given, and then gets the default that the meta-data shows', async () => {
  vi.stubEnv('MMP_CONFIG', '/dev/null');
  const blank = Object.fromEntries(NAMES.map((name) => [name, ' ']));
  expect(parse({ ...blank, ...LEAST })).toEqual({ pool: 'tank', devices: ['/dev/sdb'] });
  const shown = Object.fromEntries(NAMES.map((name) => [name, POOL_PARAMETERS[name].default]));
  const byDefault = await importRequestOf(parse({}));
  expect(await importRequestOf(parse({ ...shown, ...LEAST }))).toEqual({ ...byDefault, ownerWaitMs: 0 });
});

test('any text is taken, or refused with a reason that names the parameter', () => {
  holds(fc.constantFrom(...NAMES), fc.oneof(fc.string({ unit: 'binary' }), fc.string({ size: '+1' })), (name, text) => {
    try {
      parse({ [name]: text });
    } catch (error) {
      expect(error.failure).toBe('usage');
      expect(exitReason(error.message)).toContain(name);
    }
  });
});

test('letter case and blanks around a value do not matter', () => {
  const settings = {
    failmode: 'wait',
    gate: 'none',
    owner_wait: '3min',
    heartbeat_interval: '250ms',
    watchdog: 'true',
  };
  const typed = fc.constantFrom(...Object.entries(settings)).chain(([name, text]) => {
    return fc.tuple(fc.constant(name), blanks, fc.mixedCase(fc.constant(text)), blanks);
  });
  holds(typed, ([name, ...parts]) => {
    expect(parse({ [name]: parts.join('') })).toEqual(parse({ [name]: settings[name] }));
  });
});

test('a duration is the same in every unit', () => {
  holds(fc.integer({ min: 1, max: 600 }), (seconds) => {
    for (const text of [`${seconds}`, `${seconds} sec`, `${seconds * 1000}ms`, `${(seconds / 60).toFixed(8)}min`]) {
      expect(parse({ suspend_timeout: text }).suspend_timeout).toBe(seconds * 1000);
    }
  });
});

test('a list of devices comes back whole, whatever separates and quotes them', () => {
  const path = fc.stringMatching(/^\/[\w/:.*, [\]-]{1,20}$/);
  const item = fc.tuple(path, fc.constantFrom('"', "'", ''), fc.constantFrom(' ', ',', ', ', '\n\t', '\r\n'));
  holds(fc.uniqueArray(item, { minLength: 1, selector: ([text]) => text }), (items) => {
    const typed = items.map(([text, quote, gap]) => {
      const mark = quote || (/[ ,]/.test(text) ? '"' : '');
      return `${mark}${text}${mark}${gap}`;
    });
    expect(parse({ devices: typed.join('') }).devices).toEqual(items.map(([text]) => text));
  });
});

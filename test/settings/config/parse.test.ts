import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MmpError } from '../../../src/base/errors.ts';
import { settingsFor } from '../../../src/settings/config/load.ts';
import { parseConfig } from '../../../src/settings/config/parse.ts';

const SAMPLE = `# Zürich
defaults:
  failmode: wait
  suspend_timeout: 90s
pools:
  tank:
    devices:
      - /dev/disk/by-id/wwn-*
      - /srv/büro disk.img
    heartbeat_interval: 5s
    guid: 1234567890123e45
`;
const TANK = {
  failmode: 'wait',
  suspend_timeout: 90_000,
  devices: ['/dev/disk/by-id/wwn-*', '/srv/büro disk.img'],
  heartbeat_interval: 5000,
  guid: '1234567890123e45',
};

const parse = (content) => parseConfig('f', Buffer.from(content));
const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (char) => char.codePointAt(0)).buffer);

describe('a file as people save it gives the same settings', () => {
  test.each(
    Object.entries({
      plain: SAMPLE,
      BOM: `\ufeff${SAMPLE}`,
      CRLF: SAMPLE.replaceAll('\n', '\r\n'),
      CR: SAMPLE.replaceAll('\n', '\r'),
      'Ctrl-Z': `${SAMPLE}\x1a`,
      'UTF-16LE': utf16(`\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`),
      'UTF-16BE': utf16(`\ufeff${SAMPLE}`).swap16(),
      'UTF-16LE without BOM': utf16(SAMPLE),
      'UTF-16BE without BOM': utf16(SAMPLE).swap16(),
      'UTF-32LE': utf32(`\ufeff${SAMPLE}`),
      'UTF-32BE': utf32(SAMPLE).swap32(),
      'Latin-1 in a comment': Buffer.concat([Buffer.from('# Zürich\n', 'latin1'), Buffer.from(SAMPLE)]),
      'no-break spaces': SAMPLE.replaceAll('  ', '\u00a0\u00a0'),
      'other letter case': SAMPLE.replace(/defaults|failmode|wait|devices|90s|e45/g, (word) => word.toUpperCase()),
      'names of flags': SAMPLE.replace('heartbeat_interval', 'interval').replace('d_t', 'd-t').replace('ices', 'ice'),
      'bare numbers': SAMPLE.replace('5s', '5000').replace('90s', '90'),
      'other units': SAMPLE.replace('5s', '"5000 ms"').replace('90s', '1.5min'),
      'a document mark': `---\n${SAMPLE}...\n`,
      'an empty pool': `${SAMPLE}  other: ~\n`,
      JSON: JSON.stringify({ pools: { tank: { ...TANK, suspend_timeout: 90 } } }, undefined, '\t'),
    }),
  )('%s', (_, content) => {
    expect(settingsFor(parse(content), 'tank')).toEqual(TANK);
  });
});

test.each([
  ['defaults:\n  failmod: wait', 'f:2: unknown key "failmod". Did you mean failmode?'],
  ['defaults:\n  intervall: 5s', 'f:2: unknown key "intervall". Did you mean heartbeat_interval?'],
  ['pool:\n  tank:', 'f:1: unknown key "pool". Did you mean pools?'],
  ['colour: red', 'f:1: unknown key "colour". There are: defaults, pools.'],
  ['\r\n\r\nfailmode: wait', 'f:3: failmode must be indented'],
  ['pools:\n  tank:\n  failmode: wait', 'f:3: the pool failmode must be lines of "key: value"'],
  ['pools:\n  defaults:\n    gate: dm', 'f:2: defaults must not be indented'],
  ['defaults:\n  failmode:wait', 'f:2: defaults must be lines of "key: value", with a blank after each colon'],
  ['defaults:\n\tgate: dm', 'f:2: not valid YAML: Tabs'],
  ['defaults:\n---\npools:', 'f:2: not valid YAML: a second document'],
  ['defaults:\n  gate: dm\n  Gate: fs', 'f:3: gate is already set on line 2'],
  ['pools:\n  a:\n  a:', 'f:3: the pool a is already on line 2'],
  ['pools:\n  a/b:', 'f:2: a pool name must be'],
  ['defaults:\n  watchdog:\n', 'f:2: watchdog has no value'],
  ['defaults:\n  gate: [dm]', 'f:2: gate must be a single value'],
  ['defaults:\n  failmode: “wait”', 'f:2: failmode must be one of continue, wait, panic'],
  ['defaults:\n  interval: 5', 'f:2: heartbeat_interval must be from 100 ms to 10 min (a bare number is in ms)'],
  ['defaults:\n  interval: 1,5s', 'f:2: heartbeat_interval must be a duration'],
  ['defaults:\n  suspend_timeout: 5000', 'f:2: suspend_timeout needs a unit for so large a number: 5000ms or 5000s'],
  ['defaults:\n  missing-ok: true', 'f:2: missing-ok is a decision for one import'],
  ['defaults:\n  guid: 0123456789abcdef', 'f:2: guid belongs to one pool'],
  ['defaults:\n  devices: []', 'f:2: devices must list at least one path'],
  ['defaults:\n  devices:\n    - /a\n    - sdb', 'f:4: each of devices must be one absolute path, not "sdb"'],
  ['defaults:\n  devices:\n    - /a\n      - /b', 'f:3: each of devices must be one absolute path'],
  ['defaults:\n  devices: *.img', 'f:2: no anchor is named .img'],
  ['defaults: &a\n  <<: *a', 'f:2: what is merged with << cannot itself use <<'],
  ['defaults:\n  "\\e[2J": x', 'f:2: unknown key "\\u{1b}[2J"'],
  [Buffer.from(SAMPLE, 'latin1'), 'f:9: unknown encoding. Save the file as UTF-8.'],
  [utf16('\ufeff\r\ndefaults:\r\n  gate: md'), 'f:3: gate must be one of'],
])('refuses %j with the line and the cause', (content, message) => {
  expect(() => parse(content)).toThrow(message);
});

test('what is given beats the pool, which beats the defaults', () => {
  const config = parse('defaults: {gate: dm, failmode: wait, watchdog: yes}\npools: {tank: {failmode: panic}}');
  const given = { watchdog: false, gate: undefined };
  expect(settingsFor(config, 'tank', given)).toEqual({ gate: 'dm', failmode: 'panic', watchdog: false });
  expect(settingsFor(config, 'other')).toEqual({ gate: 'dm', failmode: 'wait', watchdog: '/dev/watchdog' });
});

test('a pool in other letter case is neither used nor passed over in silence', () => {
  expect(() => settingsFor(parse('pools:\n  TANK:'), 'tank')).toThrow('f:2: this names TANK, not tank');
  expect(settingsFor(parse('pools:\n  TANK: {gate: dm}\n  tank:'), 'tank')).toEqual({});
});

test('anchors and merge keys share settings, and devices may stand on one line', () => {
  const config = parse(
    'pools:\n  007: &a {gate: dm, failmode: wait}\n  b:\n    gate: fs\n    <<: *a\n    devices: /x, /y',
  );
  expect(settingsFor(config, '007')).toEqual({ gate: 'dm', failmode: 'wait' });
  expect(settingsFor(config, 'b')).toEqual({ gate: 'fs', failmode: 'wait', devices: ['/x', '/y'] });
});

test('any damage gives settings or a message with a line', () => {
  const scrap = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom(...'[]{}:-*&!|>?"\n\t', '['.repeat(20_000)));
  fc.assert(
    fc.property(fc.nat(SAMPLE.length), fc.nat(20), scrap, (at, cut, text) => {
      try {
        expect(parse(SAMPLE.slice(0, at) + text + SAMPLE.slice(at + cut)).path).toBe('f');
      } catch (error) {
        expect(error).toBeInstanceOf(MmpError);
        expect(error.message).toMatch(/^f:[1-9]\d*: [^\p{Cc}]+$/u);
      }
    }),
    { numRuns: 500 },
  );
});

import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { reservationKeyFile } from '../../src/linux/multipath-conf.ts';
import { testScope } from '../support/test-scope.ts';

const WWID = '36001405aaaa';
const MAIN = 'multipath.conf';
const defaults = (...lines) => `defaults {\n${lines.join('\n')}\n}\n`;
const map = (wwid, line) => `multipaths {\n  multipath {\n    ${line}\n    wwid "${wwid}"\n  }\n}\n`;
const KEY = 'reservation_key 0x1';
const FROM_FILE = defaults('reservation_key file');

test.each([
  ['no file', {}, undefined],
  ['no key', { [MAIN]: defaults('user_friendly_names yes') }, undefined],
  ['a key for all maps', { [MAIN]: defaults(KEY) }, MAIN],
  ['a brace without a space, and CRLF', { [MAIN]: `defaults{\r\n\t${KEY}\r\n}\r\n` }, MAIN],
  ['keys in comments', { [MAIN]: defaults(`# ${KEY}`, `! ${KEY}`) }, undefined],
  ['a key for this map', { [MAIN]: map(WWID, KEY) }, MAIN],
  ['a key for another map', { [MAIN]: map('other', KEY) + map(WWID, 'alias a') }, undefined],
  ['a key in conf.d', { 'multipath/conf.d/a.conf': defaults(KEY) }, 'multipath/conf.d/a.conf'],
  ['a file there that is not read', { 'multipath/conf.d/a.conf.old': defaults(KEY) }, undefined],
  ['another folder', { [MAIN]: defaults('config_dir HERE/more'), 'more/a.conf': map(WWID, KEY) }, 'more/a.conf'],
  ['a key in prkeys', { [MAIN]: FROM_FILE, 'multipath/prkeys': `0x1 ${WWID}\n` }, 'multipath/prkeys'],
  ['a key that prkeys has dropped', { [MAIN]: FROM_FILE, 'multipath/prkeys': `#0x1 ${WWID}\n0x2 other\n` }, undefined],
  ['another file of keys', { [MAIN]: FROM_FILE + defaults('prkeys_file HERE/keys'), keys: `0x1 ${WWID}` }, 'keys'],
  ["a map's own setting over the default", { [MAIN]: defaults(KEY) + map(WWID, 'reservation_key file') }, undefined],
  ['rubbish', { [MAIN]: `}}\n{\n"\0\n${KEY}` }, undefined],
])("multipathd's configuration with %s", (_name, files, expected) => {
  const { folder } = testScope();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
    writeFileSync(`${folder}/${name}`, text.replace('HERE', folder));
  }
  expect(reservationKeyFile(WWID, `${folder}/${MAIN}`)).toBe(expected && `${folder}/${expected}`);
});

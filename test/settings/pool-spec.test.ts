import { expect, test } from 'vitest';
import { parseSpec } from '../../src/settings/pool-spec.ts';

const shapeOf = (text) =>
  parseSpec(text.split(' ')).groups.map(
    (group) => `${group.class} ${group.kind} ${group.needed}/${group.members.length}`,
  );

test.each([
  ['/a /b', ['data disk 1/1', 'data disk 1/1']],
  ['mirror /a /b /c raidz /d /e /f', ['data mirror 1/3', 'data raidz 2/3']],
  ['raidz3 /a /b /c /d /e', ['data raidz 2/5']],
  ['draid2:3d /a /b /c /d /e', ['data draid 3/5']],
  ['/a log /b mirror /c /d', ['data disk 1/1', 'log disk 1/1', 'log mirror 1/2']],
  [
    '/a special mirror /b /c cache /d witness /e',
    ['data disk 1/1', 'special mirror 1/2', 'cache disk 0/1', 'witness disk 0/1'],
  ],
])('%s', (text, shape) => expect(shapeOf(text)).toEqual(shape));

test('LABELS=DATA names a member beside its data', () => {
  expect(parseSpec(['/a9=/a1', 'spare', '/b9=/b1'])).toMatchObject({
    groups: [{ members: [{ path: '/a9', dataPath: '/a1' }] }],
    spares: [{ path: '/b9', dataPath: '/b1' }],
  });
});

test.each([
  ['mirror /a', /mirror needs at least 2/],
  ['raidz2 /a /b', /raidz2 needs at least 3/],
  ['raidz4 /a /b /c /d /e', /parity/],
  ['/a log', /log needs a device/],
  ['/a cache mirror /b /c', /single devices/],
  ['/a witness /b=/c', /witness has no data/],
  ['/a=', /LABELS=DATA/],
  [Array.from({ length: 1025 }, (_, at) => `/${at}`).join(' '), /at most 1024/],
])('refusal %#', (text, cause) => expect(() => shapeOf(text)).toThrow(cause));

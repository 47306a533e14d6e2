import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { stableNames } from '../../src/linux/stable-names.ts';
import { testScope } from '../support/test-scope.ts';

test('a disk gets the best of the names that every node has for it', async () => {
  const { folder } = testScope();
  const links = {
    sda9: ['by-id/ata-MODEL_1-part9', 'by-partuuid/01', 'by-id/wwn-0x50-part9'],
    'dm-3': ['by-id/dm-name-mpatha-part9', 'by-id/wwn-0x60-part9', 'by-id/dm-uuid-part9-mpath-360'],
    vda9: ['by-partuuid/02'],
    'dm-4': ['by-id/dm-name-local'],
  };
  for (const kind of ['by-id', 'by-partuuid']) mkdirSync(`${folder}/${kind}`);
  for (const [device, names] of Object.entries(links)) {
    writeFileSync(`${folder}/${device}`, '');
    for (const name of names) symlinkSync(`../${device}`, `${folder}/${name}`);
  }
  symlinkSync('../gone', `${folder}/by-id/wwn-0x70`);
  const paths = [...Object.keys(links), 'gone'].map((device) => `${folder}/${device}`);
  const best = ['by-id/wwn-0x50-part9', 'by-id/dm-uuid-part9-mpath-360', 'by-partuuid/02'];
  expect(await stableNames(paths, folder)).toEqual([...best.map((name) => `${folder}/${name}`), undefined, undefined]);
});

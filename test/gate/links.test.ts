import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Regions } from '../../src/disks/region.ts';
import { Links } from '../../src/gate/links.ts';
import { withHelper } from '../../src/linux/helper.ts';
import { readZfsLabels, zfsTrace } from '../../src/probe/zfs-trace.ts';
import { makeImage } from '../support/loop.ts';
import { isRoot, testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { zfsImage } from '../support/zfs-fixtures.ts';
import { writeImported } from '../support/zfs-writer.ts';

test('the labels tell a ZFS pool that was given whole disks', async (context) => {
  const scope = testScope(context);
  const plain = makeImage(scope);
  writeImported(plain);
  const hasWholeDisks = (path) =>
    withHelper((helper) =>
      Regions.during(helper, async (regions) => {
        const disk = await regions.open(path);
        return zfsTrace(await readZfsLabels((await disk.split()).parts[0] ?? disk)).hasWholeDisks;
      }),
    );
  expect([await hasWholeDisks(zfsImage(scope, 'tank-m1')), await hasWholeDisks(plain)]).toEqual([true, false]);
});

testIf({ root: isRoot })('a whole disk of ZFS has a second name, which comes and goes with the first', (context) => {
  const scope = testScope(context);
  const pool = `links${randomBytes(4).toString('hex')}`;
  const [links, device] = [new Links(pool), makeImage(scope)];
  const names = () => readdirSync(`/dev/mmp/${pool}`).sort();
  links.claim(undefined);
  scope.defer(() => links.release());
  expect([links.add(0, device), links.add(1, device, true), links.add(1, device, true)]).toEqual([true, true, false]);
  expect(names()).toEqual(['0', '1', '1p1']);
  links.remove(1);
  expect(names()).toEqual(['0']);
});

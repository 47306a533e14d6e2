import { expect, test, vi } from 'vitest';
import { scan } from '../../src/disks/scan.ts';
import { Helper } from '../../src/linux/helper.ts';
import { makeImage } from '../support/loop.ts';
import { testScope } from '../support/test-scope.ts';

test.for([
  [2, []],
  [3, [expect.stringContaining('its deadline had passed')]],
])('a scan by a process that is starved past its deadline %d times', async ([times, problems]) => {
  const scope = testScope();
  const helper = await Helper.start();
  scope.defer(() => helper.stop());
  const open = helper.open.bind(helper);
  const spy = vi.spyOn(helper, 'open');
  for (let late = 0; late < times; late++) spy.mockImplementationOnce((path, options) => open(path, options, 0));
  const found = await scan(helper, [makeImage(scope)]);
  expect(found.problems).toEqual(problems);
  expect(found.devices).toHaveLength(1 - problems.length);
});

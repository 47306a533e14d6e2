// docs/overview.md, and the pages that explain the product. They all look at one imported pool.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { DEFAULT_INTERVAL_MS, leaseMs, waitMs } from '../../src/protocol/timing.ts';
import { printed } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { blankDisks, canRun, expectAsPrinted, machineWith, NEEDS, type Shell } from './named-disks.ts';

const diskTest = testIf(NEEDS);
const scope = new Scope();
let nodeA: Shell;
let nodeB: Shell;

beforeAll(async () => {
  if (!canRun) return;
  ({ nodeA, nodeB } = await machineWith(scope, blankDisks(scope, ['tank0', 'tank1'])));
  await nodeA(`mmpctl create tank mirror /dev/mapper/tank0 /dev/mapper/tank1
    mmpctl import tank -d '/dev/mapper/tank*'`);
});
afterAll(() => scope.dispose());

test("the timeline has the protocol's times", () => {
  const page = readFileSync(packageFile('docs/overview.md'), 'utf8');
  const seconds = (ms: number) => (ms / 1000).toFixed(1);
  const [lease, wait] = [leaseMs(DEFAULT_INTERVAL_MS), waitMs(DEFAULT_INTERVAL_MS, 0)].map(seconds);
  const axis = /^seconds +0 +(.*)$/m.exec(page)[1].split(/ +/);
  expect(axis).toEqual([seconds(DEFAULT_INTERVAL_MS), seconds(2 * DEFAULT_INTERVAL_MS), lease, wait]);
  expect(page).toContain(`may write for three intervals (${lease} s)`);
  expect(page).toContain(`no heartbeat for four intervals (${wait} s)`);
});

diskTest('the owner shows the pool', async () => {
  expect(await expectAsPrinted(printed('overview-status'), nodeA)).toContain('renewed every 1667 ms');
});

diskTest('another node is refused', async () => {
  await expectAsPrinted(printed('overview-refusal'), (command) => nodeB(`${command} && exit 1; [ $? = 16 ]`));
});

diskTest('a watch sees the heartbeats', async () => {
  const [{ command, output }] = printed('protocol-watch');
  const lastReport = / UTC {2}active +in use by node-a, beat \d+, seen [\d.]+ s ago; 2 of 2 devices$/;
  const seen = await nodeB(command);
  expect(seen).toMatch(lastReport);
  expect(output).toMatch(lastReport);
});

diskTest('the records begin as the format says', async () => {
  for (const { command, output } of printed('format-magic')) {
    const seen = await nodeA(command);
    // The last four bytes are the length of the configuration, or the kind of the block.
    const [offsetMagicAndVersion] = /^\d+( \w\w){12}/.exec(output);
    expect(seen).toContain(offsetMagicAndVersion);
    expect(seen).toMatch(/>OCFMMP(LB|HB)/);
  }
});

diskTest('status names the holder and its helper', async () => {
  const [holder, helper] = (await expectAsPrinted(printed('helper-pids'), nodeA)).match(/\d+/g);
  expect(await nodeA(`cat /proc/${holder}/cmdline`)).toContain('holder');
  expect(await nodeA(`readlink /proc/${helper}/exe`)).toContain('native/build/mmp-helper');
});

// The pages on the settings of an import: gates.md, configuration.md, and failmodes.md without Pacemaker.
import { readFileSync } from 'node:fs';
import { afterEach, beforeAll, expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { printed } from '../support/manual.ts';
import { follow } from './as-printed.ts';
import { guestTest, IMPORT, MIRROR, useExampleNode } from './example-node.ts';

const node = useExampleNode(['tank0', 'tank1', 'witness']);
beforeAll(() => node()?.sh(`mmpctl create tank ${MIRROR}`));
afterEach(() => node()?.sh('mmpctl export tank'));

guestTest('status shows the gate and the data devices', async () => {
  await node().sh(IMPORT);
  await follow(printed('gates-status'), node().terminal);
});

guestTest('an import starts the watchdog', async () => {
  await follow(printed('gates-watchdog'), node().terminal);
  expect(await node().sh('cd /sys/class/watchdog/watchdog0; echo $(cat state timeout)')).toBe('active 4');
});

guestTest('the failmode is given to an import, and changed', async () => {
  await follow(printed('failmode-by-hand'), node().terminal);
  expect(await node().status()).toMatchObject({ state: 'online', failmode: 'continue' });
});

guestTest('the example of mmp.yaml makes the name of the pool enough', async () => {
  const [, yaml] = /```yaml\n([^]*?)```/.exec(readFileSync(packageFile('docs/configuration.md'), 'utf8'));
  // The example's interval makes the watchdog's time-out 1 s, in which an emulated guest may not get to run.
  await node().sh(`mmpctl add tank witness /dev/mapper/witness -d '/dev/mapper/tank*'
    rmmod softdog; modprobe softdog soft_noboot=1
    mkdir -p /etc/mmp; cat >/etc/mmp/mmp.yaml <<'END'\n${yaml}END`);
  await follow(printed('configuration-import'), node().terminal);
  expect((await node().status()).devices.map(({ state }) => state)).toEqual(['online', 'online', 'online']);
});

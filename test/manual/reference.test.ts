import { expect } from 'vitest';
import { printed, typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { blankDisks, expectAsPrinted, machineWith, NEEDS } from './named-disks.ts';

testIf(NEEDS)('the commands of docs/reference.md print what it shows', async () => {
  const scope = testScope();
  const { nodeA } = await machineWith(scope, blankDisks(scope, ['tank0', 'tank1', 'tank9', 'lock']));
  await expectAsPrinted(printed('reference-help'), nodeA);
  const withoutNote = async (command: string) => (await nodeA(command)).replace(/^tank: reservations are off.*/, '');
  await expectAsPrinted(printed('reference-create'), withoutNote);
  // On a terminal, ls prints columns.
  await expectAsPrinted(printed('reference-import'), (command) => nodeA(`ls() { command ls -C "$@"; }; ${command}`));
  expect(await nodeA('mmpctl status')).toBe('no pools imported');

  await nodeA("mmpctl import tank -d '/dev/mapper/tank*'");
  await expectAsPrinted(printed('reference-status'), nodeA);
  await expectAsPrinted(printed('reference-check'), nodeA);
  // Loop devices take no keys.
  expect((await typeIn('reference-reservations', nodeA)).match(/has no persistent reservations/g)).toHaveLength(2);

  await nodeA(`mmpctl create backup /dev/mapper/lock
    printf '#!/bin/sh\\nmmpctl check $MMP_POOL && echo "has $MMP_POOL"\\n' >nightly.sh; chmod +x nightly.sh`);
  expect(await typeIn('reference-run', nodeA)).toBe('has backup');
  expect(await nodeA('mmpctl status backup')).toContain('state: exported');
});

import { expect } from 'vitest';
import { printed, typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { canBoot } from '../support/vm.ts';
import { bootWithDisks, expectAsPrinted } from './named-disks.ts';

testIf({ qemu: canBoot })('the commands of docs/reference.md print what it shows', async () => {
  const { nodeA } = await bootWithDisks(testScope(), { luns: ['tank0', 'tank1'], plain: ['tank9', 'lock'] });
  await expectAsPrinted(printed('reference-help'), nodeA);
  await expectAsPrinted(printed('reference-create'), nodeA);
  // On a terminal, ls prints columns.
  await expectAsPrinted(printed('reference-import'), (command) => nodeA(`ls() { command ls -C "$@"; }; ${command}`));
  expect(await nodeA('mmpctl status')).toBe('no pools imported');

  await nodeA("mmpctl import tank -d '/dev/mapper/tank*'");
  await expectAsPrinted(printed('reference-status'), nodeA);
  await expectAsPrinted(printed('reference-check'), nodeA);
  await expectAsPrinted(printed('reference-reservations'), nodeA);

  await nodeA(`mmpctl create backup /dev/mapper/lock
    printf '#!/bin/sh\\nmmpctl check $MMP_POOL && echo "has $MMP_POOL"\\n' >nightly.sh; chmod +x nightly.sh`);
  expect(await typeIn('reference-run', nodeA)).toBe('has backup');
  expect(await nodeA('mmpctl status backup')).toContain('state: exported');
});

import { execa } from 'execa';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { canSandbox, makeSandbox } from './sandbox.ts';

const sandboxTest = testIf({ 'root and overlayfs': canSandbox });
const RULES = '/etc/udev/rules.d/61-ocf-mmp.rules';

sandboxTest("install-agents copies the tarball's udev rules, but not for another OCF root", async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await execa('npm', ['pack', '--pack-destination', scope.folder], { cwd: packageFile('.') });
  await box.sh(`mkdir -p /etc/udev/rules.d; rm -f ${RULES}
    unshare --net npm install --no-audit --global --prefix /usr/local --ignore-scripts ${scope.folder}/*.tgz`);
  const rulesAfter = async (flags) => (await box.run(`mmpctl install-agents ${flags} >&2; cat ${RULES}`)).stdout;
  expect(await rulesAfter('--ocf-root /srv/ocf')).toBe('');
  expect(await rulesAfter('')).toContain('LVM2_member');
  expect(await rulesAfter('--ocf-root /srv/ocf --remove')).toContain('LVM2_member');
  expect(await rulesAfter('--remove')).toBe('');

  await box.sh(`echo '# my own' > ${RULES}`);
  expect([await rulesAfter(''), await rulesAfter('--remove')].map((text) => text.trim())).toEqual([
    '# my own',
    '# my own',
  ]);
  await box.sh(`ln -sf /dev/null ${RULES}; mmpctl install-agents; mmpctl install-agents --remove`);
  expect((await box.run(`readlink ${RULES}`)).stdout.trim()).toBe('/dev/null');
});

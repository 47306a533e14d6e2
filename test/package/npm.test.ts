import { execa } from 'execa';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { copyCheckout } from './builds.ts';
import { canSandbox, makeSandbox } from './sandbox.ts';

const npmTest = testIf({ 'root and overlayfs': canSandbox });
const INSTALL = 'npm install --no-audit --no-fund --prefer-offline';
const GLOBAL = '--global --prefix /usr/local';

async function gitUrl(scope) {
  const checkout = await copyCheckout(scope);
  const commit = 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test';
  await execa('sh', ['-c', commit], { cwd: checkout });
  return `git+file://${checkout}`;
}

async function expectToHoldPool(box) {
  await box.sh(`mmpctl create tank ${box.disk}`);
  for (const action of ['start', 'monitor']) expect(await box.agent(action)).toMatchObject({ exitCode: 0 });
  expect(await box.status()).toMatchObject({ state: 'online' });
  expect(await box.sh(`env -i /usr/sbin/fence_mmp -o status -n other --pool tank -d ${box.disk}`)).toBe('Status: ON');
  expect(await box.agent('stop')).toMatchObject({ exitCode: 0 });
  expect(await box.sh(`mmpctl run tank -d ${box.disk} --gate none -- echo ran`)).toBe('ran');
}

npmTest('the tarball needs no compiler, network or script, and its agents find Node.js anywhere', async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await execa('npm', ['pack', '--pack-destination', scope.folder], { cwd: packageFile('.') });
  const install = `unshare --net ${INSTALL} ${GLOBAL} --ignore-scripts ${scope.folder}/*.tgz`;
  await box.sh(`rm -f /usr/bin/{cc,gcc,make}; ${install}`);
  await box.moveNodejs('/srv/odd/node');
  const odd = { ...box, sh: (command) => box.sh(`PATH=$PATH:/srv/odd; ${command}`) };
  odd.status = async () => JSON.parse(await odd.sh('mmpctl status tank --json'));
  expect(await odd.sh('mmpctl install-agents')).toContain('installed ocf:mmp:pool');
  // An upgrade replaces the package's whole folder.
  await odd.sh(install);
  await expectToHoldPool(odd);
});

npmTest('a git URL installs globally', async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await box.sh(`${INSTALL} ${GLOBAL} ${await gitUrl(scope)}`);
  expect(await box.run('mmpctl install-agents')).toMatchObject({ exitCode: 0, stderr: '' });
  await expectToHoldPool(box);
});

npmTest('a git URL that is installed without scripts builds itself at first use', async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await box.sh(
    `mkdir /srv/app; cd /srv/app; echo {} >package.json; ${INSTALL} --ignore-scripts ${await gitUrl(scope)}`,
  );
  await box.sh('ln -s /srv/app/node_modules/.bin/mmpctl /usr/local/bin');
  const early = await box.run('env -i /srv/app/node_modules/ocf-mmp/ocf/pool start');
  expect(early).toMatchObject({ exitCode: 5, stderr: expect.stringContaining('mmpctl install-agents') });
  const firsts = await Promise.all([box.run('mmpctl install-agents --json'), box.run('mmpctl status --json')]);
  expect(firsts.map(({ stdout }) => JSON.parse(stdout))).toMatchObject([{ agents: expect.any(Array) }, { pools: [] }]);
  expect(firsts.filter(({ stderr }) => stderr.includes('Building it now'))).toHaveLength(1);
  await expectToHoldPool(box);
});

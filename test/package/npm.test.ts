import { execa } from 'execa';
import { expect } from 'vitest';
import { packageFile } from '../../src/linux/paths.ts';
import { typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';
import { copyCheckout } from './builds.ts';
import { canSandbox, makeSandbox } from './sandbox.ts';
import { expectTakeover } from './takeover.ts';

const npmTest = testIf({ 'root and overlayfs': canSandbox });
const INSTALL = 'npm install --no-audit --no-fund --prefer-offline';
/** What the manual's commands leave to npm's own settings. */
const SETTINGS = 'export npm_config_{prefix=/usr/local,audit=false,fund=false,prefer_offline=true}';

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
  await expectTakeover(box);
}

npmTest('the tarball needs no compiler, network or script, and its agents find Node.js anywhere', async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await execa('npm', ['pack', '--pack-destination', scope.folder], { cwd: packageFile('.') });
  await box.sh('rm -f /usr/bin/{cc,gcc,make}');
  await box.moveNodejs('/srv/odd/node');
  const inPath = (command) => `PATH=$PATH:/srv/odd; ${command}`;
  const odd = { ...box, sh: (command) => box.sh(inPath(command)), run: (command) => box.run(inPath(command)) };
  odd.status = async () => JSON.parse(await odd.sh('mmpctl status tank --json'));
  const offline = (command) =>
    odd.sh(`${SETTINGS} npm_config_ignore_scripts=true; cd ${scope.folder}; unshare --net bash -ec '${command}'`);
  expect(await typeIn('install-npm', offline)).toContain('installed ocf:mmp:pool in /usr/lib/ocf/resource.d/mmp');
  await box.sh('test -s /usr/local/lib/node_modules/ocf-mmp/packaging/files/prometheus-rules.yaml');
  // An upgrade replaces the package's whole folder.
  await offline('npm install --global ./ocf-mmp-*.tgz');
  await expectToHoldPool(odd);

  expect(await box.agent('start')).toMatchObject({ exitCode: 0 });
  const { pid } = await odd.status();
  await typeIn('upgrade-npm', offline);
  expect(await odd.status()).toMatchObject({ state: 'online', pid, suspensions: 0 });
  await expect(typeIn('remove-npm', offline)).rejects.toThrow('tank is imported here');
  expect(await box.agent('stop')).toMatchObject({ exitCode: 0 });
  await typeIn('remove-npm', offline);
  const paths = '/usr/lib/ocf/resource.d/mmp /usr/sbin/fence_mmp /usr/local/{bin/mmpctl,lib/node_modules/ocf-mmp}';
  expect((await box.run(`ls -d ${paths}`)).stdout).toBe('');
});

npmTest('a git URL installs globally', async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  const url = await gitUrl(scope);
  expect(await typeIn('install-git', (command) => box.sh(`${SETTINGS}; url=${url}; ${command}`))).toContain(
    'installed',
  );
  expect(await box.run('mmpctl install-agents')).toMatchObject({ exitCode: 0, stderr: '' });
  await expectToHoldPool(box);
});

npmTest('a git URL installs globally without --install-links', { tags: 'long' }, async () => {
  const scope = testScope();
  const box = await makeSandbox(scope);
  await box.sh(`${SETTINGS}; ${INSTALL} --global ${await gitUrl(scope)}; mmpctl install-agents`);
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

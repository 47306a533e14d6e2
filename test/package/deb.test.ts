import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { afterAll, expect } from 'vitest';
import { AGENTS } from '../../src/agent/agents.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { hasTool } from '../support/loop.ts';
import { eventually } from '../support/node.ts';
import { testIf } from '../support/requires.ts';
import { Scope } from '../support/scope.ts';
import { testScope } from '../support/test-scope.ts';
import { buildDeb, copyCheckout } from './builds.ts';
import { canSandbox, makeSandbox } from './sandbox.ts';

const tools = Object.fromEntries(['dpkg-shlibdeps', 'man', 'logrotate'].map((tool) => [tool, hasTool(tool)]));
const debTest = testIf({ 'root and overlayfs': canSandbox, ...tools });
// The index of manual pages takes seconds to update, and is not under test.
const DPKG = 'rm -f /var/lib/man-db/auto-update; dpkg --path-include="*"';

const shared = new Scope();
afterAll(() => shared.dispose());
let built;

async function installed(scope, before = (box) => box) {
  const [box, deb] = await Promise.all([makeSandbox(scope), (built ??= buildDeb(shared))]);
  writeFileSync(`${scope.folder}/first.deb`, readFileSync(deb));
  await box.sh('rm -f /usr/bin/{cc,gcc,make,npm}');
  await before(box);
  const { exitCode, stderr } = await box.run(`${DPKG} -i ${scope.folder}/first.deb`);
  expect(exitCode, stderr).toBe(0);
  return { ...box, complaints: stderr };
}

/** A later release, whose holder speaks another version of the control protocol. */
async function buildNextRelease(scope) {
  const checkout = await copyCheckout(scope);
  const path = `${checkout}/src/control/messages.ts`;
  writeFileSync(path, readFileSync(path, 'utf8').replace(/CONTROL_VERSION = \d+/, '$& + 1'));
  symlinkSync(packageFile('node_modules'), `${checkout}/node_modules`);
  await execa(process.execPath, ['scripts/build.mjs'], { cwd: checkout, env: { CFLAGS: '-O0' } });
  return buildDeb(scope, checkout, '2');
}

debTest('an upgrade under a running holder disturbs nothing, and removal leaves nothing', async () => {
  const scope = testScope();
  const [box, next] = await Promise.all([installed(scope), buildNextRelease(scope)]);
  expect(box.complaints).not.toContain('Node.js');
  expect(await box.sh('cat /lib/udev/rules.d/61-ocf-mmp.rules')).toContain('LVM2_member');
  await box.sh(`mmpctl create tank ${box.disk}`);
  expect(await box.agent('start')).toMatchObject({ exitCode: 0 });
  const { pid, helperPid, openId } = await box.status();

  let upgrading = true;
  const upgrade = box.sh(`${DPKG} -i ${next}`).finally(() => (upgrading = false));
  while (upgrading) expect(await box.agent('monitor')).toMatchObject({ exitCode: 0 });
  await upgrade;
  expect(await box.sh(`readlink /proc/${helperPid}/exe`)).toContain('(deleted)');
  expect((await box.run('mmpctl clear tank')).stderr).toContain('its holder is of another release');
  const { seq } = await box.status();
  await eventually(async () => (await box.status()).seq > seq + 1);
  expect(await box.status()).toMatchObject({ state: 'online', pid, helperPid, openId, suspensions: 0 });
  for (const level of [0, 10]) {
    expect(await box.agent('monitor', `OCF_CHECK_LEVEL=${level}`)).toMatchObject({ exitCode: 0 });
  }

  const refused = await box.run(`${DPKG} --remove ocf-mmp`);
  expect(refused).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('tank is imported on this node') });
  expect(await box.agent('stop')).toMatchObject({ exitCode: 0 });
  expect(JSON.parse(await box.sh(`mmpctl inspect ${box.disk} --json`)).activity).toBe('clean');
  expect(await box.agent('start')).toMatchObject({ exitCode: 0 });
  await box.sh('mmpctl clear tank');

  await box.sh('logrotate --force --state /dev/null /etc/logrotate.d/ocf-mmp');
  expect(await box.agent('stop')).toMatchObject({ exitCode: 0 });
  expect(await box.sh('cat /var/log/mmp/tank.log.1')).toContain('online');
  expect(await box.sh('cat /var/log/mmp/tank.log')).toContain('exported');

  const paths = (await box.sh('dpkg -L ocf-mmp')).split('\n').filter((path) => path.includes('mmp'));
  await box.sh(`echo 'pools:' >/etc/mmp/mmp.yaml; ${DPKG} --purge ocf-mmp`);
  const left = await box.run(`ls -d ${paths.join(' ')} /var/log/mmp /etc/mmp/*`);
  expect(left.stdout.split('\n')).toEqual(['/etc/mmp', '/etc/mmp/mmp.yaml']);
});

debTest('a missing Node.js or helper gives code 5, and the fix that it names works', async () => {
  const box = await installed(testScope(), (box) => box.moveNodejs('/srv/odd/runtime'));
  const fix = 'link /etc/mmp/nodejs to it';
  expect(box.complaints).toContain(fix);
  expect(await box.agent('start')).toMatchObject({ exitCode: 5, stderr: expect.stringContaining(fix) });
  expect(await box.agent('meta-data')).toMatchObject({ exitCode: 0 });

  await box.sh(`ln -s /srv/odd/runtime /etc/mmp/nodejs; mmpctl create tank ${box.disk}`);
  for (const action of ['start', 'monitor', 'stop']) expect(await box.agent(action)).toMatchObject({ exitCode: 0 });

  await box.sh('rm /usr/lib/ocf-mmp/native/build/mmp-helper');
  expect(await box.agent('start')).toMatchObject({ exitCode: 5, stderr: expect.stringMatching(/reinstall/i) });
  expect(await box.agent('stop')).toMatchObject({ exitCode: 0 });
});

debTest('the manual pages and the completion know all that the programs do', async () => {
  const box = await installed(testScope());
  const manual = async (page) => {
    const { stdout, stderr } = await box.run(`MANWIDTH=1000 man --warnings=w -l /usr/share/man/man*/${page}.gz`);
    expect(stderr).toBe('');
    return stdout;
  };
  for (const { name } of AGENTS) {
    const metaData = await box.sh(`setpriv --reuid=65534 /usr/lib/ocf/resource.d/mmp/${name} meta-data`);
    const names = [...metaData.matchAll(/<(?:parameter|action) name="([^"]+)"/g)].map((match) => match[1]);
    expect((await manual(`ocf_mmp_${name}.7`)).split(/\s+/)).toEqual(expect.arrayContaining(['start', ...names]));
  }
  const fenceMetadata = await box.sh('echo action=metadata | setpriv --reuid=65534 /usr/sbin/fence_mmp');
  const fenceManual = await manual('fence_mmp.8');
  for (const option of fenceMetadata.match(/(?<=<parameter name=")\w+/g)) expect(fenceManual).toContain(`--${option} `);
  expect(await box.sh('env -i /usr/sbin/fence_mmp --help')).toContain('--pool');
  expect(await manual('mmp.yaml.5')).toContain('suspend_timeout');
  await box.sh('cp /usr/share/doc/ocf-mmp/examples/mmp.yaml /etc/mmp');
  expect((await box.run('mmpctl import tank -d /nowhere --gate none')).stderr).toContain('no such pool');

  const complete = async (line) => {
    const words = line.split(' ').map((word) => `'${word}'`);
    const script = `set +e; . /usr/share/bash-completion/completions/mmpctl; COMP_WORDS=(${words.join(' ')})
      COMP_CWORD=${words.length - 1}; _mmpctl mmpctl ${words.at(-1)}; echo "\${COMPREPLY[*]}"`;
    return (await box.sh(script)).split(' ').filter(Boolean);
  };
  const commands = (await box.sh('mmpctl --help')).match(/(?<=^ {2})[a-z][\w-]*/gm).filter((word) => word !== 'help');
  const flags = (await box.sh('mmpctl import --help')).match(/(?<=^ {2}(-\w, )?)--[\w-]+/gm);
  const page = await manual('mmpctl.8');
  for (const command of commands) expect(page).toContain(`mmpctl ${command} `);
  for (const flag of flags.filter((flag) => flag !== '--help')) expect(page).toContain(flag);
  expect(page).toContain('16 in use by another node');
  expect((await complete('mmpctl ')).sort()).toEqual(commands.sort());
  expect(await complete('mmpctl import tank --')).toEqual(flags);
  expect(await complete('mmpctl import tank --failmode ')).toEqual(['continue', 'wait', 'panic']);
  expect(await complete('mmpctl create tank --reservation ')).toEqual(['on', 'off']);
  await box.sh('mkdir -p /run/mmp/tank');
  expect(await complete('mmpctl import --gate dm t')).toEqual(['tank']);
  expect(await complete('mmpctl import -d t')).toEqual([]);
});

// `npm run package` on machines that lack a tool, and the list of files that both packages are made from.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { AGENTS } from '../../src/agent/agents.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { hasTool } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

function packageWithout(missing, ...flags) {
  const scope = testScope();
  const PATH = scope.path('bin');
  mkdirSync(PATH);
  for (const name of readdirSync('/usr/bin').filter((name) => !missing.includes(name))) {
    symlinkSync(`/usr/bin/${name}`, `${PATH}/${name}`);
  }
  const args = [packageFile('scripts/package.mjs'), '--out', scope.path('out'), ...flags];
  return execa(process.execPath, args, { env: { PATH }, reject: false });
}

testIf({ 'dpkg-dev': hasTool('dpkg-shlibdeps') })(
  'without rpmbuild, it prints the path of the .deb alone',
  async () => {
    const { exitCode, stdout, stderr } = await packageWithout(['rpmbuild']);
    expect({ exitCode, stderr }).toEqual({
      exitCode: 0,
      stderr: expect.stringContaining('no .rpm is built: rpmbuild'),
    });
    expect([stdout.endsWith('.deb'), existsSync(stdout)]).toEqual([true, true]);
  },
);

test.each([
  [['rpmbuild'], ['--format', 'rpm'], 'rpmbuild is missing. Install rpm-build'],
  [['rpmbuild', 'dpkg-shlibdeps'], [], 'Install dpkg-dev. rpmbuild is missing'],
  [[], ['--revision', '1-2'], '--revision takes letters, digits'],
])('without %j, %j fails and names the cause', async (missing, flags, cause) => {
  const stderr = expect.stringContaining(cause);
  expect(await packageWithout(missing, ...flags)).toMatchObject({ exitCode: 1, stdout: '', stderr });
});

test('the list has every compiled program and every agent', () => {
  const words = readFileSync(packageFile('packaging/contents'), 'utf8').split(/\s+/);
  const programs = readdirSync(packageFile('native/build')).filter((name) => /^mmp-[a-z]+$/.test(name));
  const agents = AGENTS.map(({ name }) => `/usr/lib/ocf/resource.d/mmp/${name}`);
  expect(words).toEqual(expect.arrayContaining([...programs.map((name) => `native/build/${name}`), ...agents]));
});

// Building, as docs/install.md prints it. test/package types the commands that install.
import { readdirSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { version } from '../../package.json';
import { copyCheckout } from '../package/builds.ts';
import { RPM, shellBeside } from '../package/managers.ts';
import { canSandbox, makeSandbox } from '../package/sandbox.ts';
import { expectTakeover } from '../package/takeover.ts';
import { hasTool } from '../support/loop.ts';
import { typeIn } from '../support/manual.ts';
import { testIf } from '../support/requires.ts';
import { testScope } from '../support/test-scope.ts';

const tools = Object.fromEntries(['dpkg-shlibdeps', 'rpmbuild', 'crm_resource'].map((tool) => [tool, hasTool(tool)]));

testIf({ 'root and overlayfs': canSandbox, ...tools })(
  'a fresh checkout builds the packages, and their tarball builds where there is no network and no Node.js',
  async () => {
    const scope = testScope();
    const [checkout, box] = await Promise.all([copyCheckout(scope), makeSandbox(scope)]);
    const certificates = `export NODE_EXTRA_CA_CERTS=${process.env.CA_CERTS_FOR_NPM ?? ''}`;
    const inCheckout = (command) => box.sh(`${certificates}; cd ${checkout}; exec 2>&1; ${command}`);
    const said = await typeIn('install-build', inCheckout);
    expect(said).toMatch(/^\/\S+\.deb\nalso built \S+\.rpm\nalso built \S+\.src\.rpm\nalso built \S+\.tar\.gz$/m);
    expect(await typeIn('install-npm-pack', inCheckout)).toMatch(/^ocf-mmp-\S+\.tgz$/m);

    await RPM.prepare(box, scope);
    await box.moveNodejs('/srv/hidden/node');
    const beside = shellBeside(box, scope, `${checkout}/build/ocf-mmp-${version}.tar.gz`);
    const log = await typeIn('install-rebuild', (command) => beside(`unshare --net ${command}`));
    const [, rpm] = /^Wrote: (\S+\.rpm)$/m.exec(log);
    await box.sh(`mv /srv/hidden/node /usr/bin/node; cp ${rpm} ${scope.folder}/ocf-mmp-rebuilt.rpm`);
    const sh = shellBeside(box, scope, `${scope.folder}/ocf-mmp-rebuilt.rpm`);
    expect(await RPM.install(sh)).toContain(version);
    expect(await typeIn('install-check', sh)).toBe('controller\npool');
    await sh(`mmpctl create tank ${box.disk}`);
    await expectTakeover(box);

    // Both packages have the same files, but for Debian's own two and rpm's links for debuggers. Folders are left out.
    const deb = readdirSync(`${checkout}/build`).find((name) => name.endsWith('.deb'));
    const { stdout } = await execa('sh', ['-c', `dpkg-deb --fsys-tarfile ${checkout}/build/${deb} | tar -t`]);
    const ofDeb = stdout.split('\n').filter((path) => !/\/$|changelog\.Debian|lintian/.test(path));
    const ofRpm = await sh(`for path in $(${RPM.list}); do [ -d $path ] || echo .$path; done`);
    expect(
      ofRpm
        .split('\n')
        .filter((path) => !path.includes('/.build-id/'))
        .sort(),
    ).toEqual(ofDeb.map((path) => path.replace('./lib/', './usr/lib/')).sort());
  },
);

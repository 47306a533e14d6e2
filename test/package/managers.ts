// dpkg and rpm in a sandbox. Their commands are those that the manual prints.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { execa } from 'execa';
import { typeIn } from '../support/manual.ts';

/** All that the .rpm may require, apart from the C library, and all that building it may. */
const BASE_SYSTEM = ['/bin/sh', 'coreutils', 'grep', 'sed', 'util-linux', 'gcc', 'make'];

export const DPKG = {
  format: 'deb',
  // The index of manual pages takes seconds to update, and is not under test. Small images leave the pages out.
  prepare: (box) => box.sh(`rm -f /var/lib/man-db/auto-update; echo 'path-include=*' >/etc/dpkg/dpkg.cfg.d/zz-all`),
  install: (sh) => typeIn('install-deb', sh),
  upgrade: (sh) => typeIn('upgrade-deb', sh),
  remove: (sh) => typeIn('remove-deb', sh),
  list: 'dpkg --listfiles ocf-mmp',
  verify: 'dpkg --verify ocf-mmp',
};

export const RPM = {
  format: 'rpm',
  prepare: registerBaseSystem,
  install: (sh) => typeIn('install-rpm', sh),
  upgrade: (sh) => typeIn('upgrade-rpm', sh),
  remove: (sh) => typeIn('remove-rpm', sh),
  list: 'rpm --query --list ocf-mmp',
  verify: 'rpm --verify ocf-mmp',
};

/** A shell of the sandbox, in a folder that has only this file. It returns both outputs, and throws on a failure. */
export function shellBeside(box, scope, file) {
  const folder = scope.path('download');
  mkdirSync(folder);
  copyFileSync(file, `${folder}/${basename(file)}`);
  return (command) => box.sh(`cd ${folder}; exec 2>&1; ${command}`);
}

/** rpm knows nothing of what dpkg has installed. An empty package tells it, so that it can check dependencies. */
async function registerBaseSystem(box, scope) {
  const libraries = ['/lib/*-linux-gnu/libc.so.6', '/lib/*-linux-gnu/ld-linux*.so.*'];
  const { stdout } = await execa('sh', ['-c', `ls ${libraries.join(' ')} | /usr/lib/rpm/elfdeps --provides`]);
  const provided = [...BASE_SYSTEM, 'rtld(GNU_HASH)', ...stdout.split('\n')];
  const spec = scope.path('base', '.spec');
  const head = ['Name: base', 'Version: 1', 'Release: 1', 'Summary: base', 'License: none', 'BuildArch: noarch'];
  writeFileSync(spec, [...head, ...provided.map((name) => `Provides: ${name}`), '%description', '%files\n'].join('\n'));
  await box.sh(`rpmbuild --quiet --define '_topdir /run/base' -bb ${spec}; rpm --install /run/base/RPMS/*/*.rpm`);
}

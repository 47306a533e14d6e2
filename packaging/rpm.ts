// Has rpmbuild make the .rpm and the source .rpm from the source tarball, as a distribution's build host would.
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import type { Release } from './release.ts';
import { buildTarball } from './source.ts';
import { run } from './tools.ts';

/** Returns the paths of the package, the source package and the tarball. */
export function buildRpm(scratch: string, outFolder: string, release: Release): string[] {
  const tarball = buildTarball(scratch, outFolder, release);
  const macros = {
    _topdir: join(scratch, 'rpmbuild'),
    _tmppath: scratch,
    // Debian's rpm would make one in the user's home.
    _dbpath: join(scratch, 'database'),
    packager: release.maintainer,
    debug_package: '%{nil}',
    _build_id_links: 'none',
  };
  const definitions = Object.entries(macros).flatMap(([macro, value]) => ['--define', `${macro} ${value}`]);
  // The checkout has just been built with this machine's compiler, although rpm may not know of one.
  run('rpmbuild', [...definitions, '--nodeps', '--with', 'strip', '-ta', tarball]);
  const packages = ['RPMS', 'SRPMS'].flatMap((folder) => packagesIn(join(macros._topdir, folder)));
  for (const path of packages) fs.copyFileSync(path, join(outFolder, basename(path)));
  return [...packages.map((path) => join(outFolder, basename(path))), tarball];
}

function packagesIn(folder: string): string[] {
  const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => name.endsWith('.rpm')).map((name) => join(folder, name));
}

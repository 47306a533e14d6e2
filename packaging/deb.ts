// Makes the Debian package, with the programs that the checkout's build has compiled.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { packageFile } from '../src/linux/paths.ts';
import type { Release } from './release.ts';
import { unpackedSource, writeIn } from './source.ts';
import { fillIn } from './template.ts';
import { run } from './tools.ts';

/** A line that install.sh prints. */
interface Installed {
  readonly kind: string;
  readonly path: string;
}

/** Returns the path of the package. */
export function buildDeb(scratch: string, outFolder: string, release: Release): string {
  const architecture = run('dpkg', ['--print-architecture']);
  const root = join(scratch, 'root');
  const installed = [...install(unpackedSource(scratch, release), root), ...addDebianFiles(root, release)];
  const pathsOf = (wanted: (kind: string) => boolean): string[] =>
    installed.filter(({ kind }) => wanted(kind)).map(({ path }) => path);
  const programs = pathsOf((kind) => kind === 'program').map((path) => root + path);
  run('strip', ['--remove-section=.comment', ...programs]);

  const files = pathsOf((kind) => kind !== 'folder' && kind !== 'link');
  const contents = files.map((path) => ({ path: path.slice(1), bytes: fs.readFileSync(root + path) }));
  const fields = {
    Package: release.name,
    Version: `${release.version}-${release.revision}`,
    Architecture: architecture,
    Maintainer: release.maintainer,
    'Installed-Size': contents.reduce((sum, { bytes }) => sum + Math.ceil(bytes.length / 1024), 0),
    Depends: `${librariesOf(programs, scratch)}, mount`,
    // Not a dependency: Debian 12 has only Node.js 18, so many nodes have theirs from outside dpkg.
    Recommends: 'nodejs (>= 20.5), kmod, dmsetup',
    Suggests: 'pacemaker, bash-completion, logrotate',
    Section: 'admin',
    Priority: 'optional',
    Description: `${release.summary}\n${release.description.replace(/^/gm, ' ')}`,
  };
  const lists = {
    control: Object.entries(fields).map(([field, value]) => `${field}: ${value}`),
    md5sums: contents.map(({ path, bytes }) => `${createHash('md5').update(bytes).digest('hex')}  ${path}`),
    conffiles: pathsOf((kind) => kind === 'config'),
  };
  for (const [name, lines] of Object.entries(lists)) writeIn(root, `DEBIAN/${name}`, `${lines.join('\n')}\n`);
  for (const name of ['postinst', 'prerm', 'postrm']) writeIn(root, `DEBIAN/${name}`, fillIn(`debian/${name}`), 0o755);

  const deb = join(outFolder, `${release.name}_${fields.Version}_${architecture}.deb`);
  run('dpkg-deb', ['--root-owner-group', '-Zxz', '--build', root, deb]);
  return deb;
}

function install(source: string, root: string): Installed[] {
  fs.cpSync(packageFile('native/build'), join(source, 'native/build'), { recursive: true });
  // Debian 12 forbids a package to move a file from /lib to /usr/lib.
  const lines = run('sh', [join(source, 'packaging/install.sh'), root, '/lib', '/usr/sbin', '/usr/share/doc']);
  return [...lines.matchAll(/^(\w+) (.+)$/gm)].map(([, kind = '', path = '']) => ({ kind, path }));
}

function addDebianFiles(root: string, { name, version, revision, maintainer, date }: Release): Installed[] {
  const changelog =
    `${name} (${version}-${revision}) unstable; urgency=medium\n\n  * Release ${version}.\n\n` +
    ` -- ${maintainer}  ${date.toUTCString().replace('GMT', '+0000')}\n`;
  const files = {
    [`/usr/share/doc/${name}/changelog.Debian.gz`]: gzipSync(changelog, { level: 9 }),
    [`/usr/share/lintian/overrides/${name}`]: fs.readFileSync(packageFile('packaging/debian/lintian-overrides')),
  };
  for (const [path, content] of Object.entries(files)) writeIn(root, path, content);
  return Object.keys(files).map((path) => ({ kind: 'file', path }));
}

function librariesOf(programs: readonly string[], scratch: string): string {
  // dpkg-shlibdeps runs only beside a debian/control.
  writeIn(scratch, 'debian/control', '');
  return run('dpkg-shlibdeps', ['-O', ...programs], scratch).replace('shlibs:Depends=', '');
}

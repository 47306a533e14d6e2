// Lays the built checkout out as a Debian package.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { description, name, version } from '../package.json';
import { AGENTS } from '../src/agent/agents.ts';
import { codeOf } from '../src/base/errors.ts';
import { buildProgram } from '../src/cli/program.ts';
import { FENCE_AGENT } from '../src/fence/description.ts';
import { packageFile } from '../src/linux/paths.ts';
import { UDEV_RULES } from '../src/operations/udev-rules.ts';
import { bashCompletion } from './completion.ts';
import { manualPages } from './manual.ts';

const HOME = `usr/lib/${name}`;
const DOC = `usr/share/doc/${name}`;
const CONFFILE = `etc/logrotate.d/${name}`;

/** Returns the path of the package. */
export function buildDeb(outFolder: string, revision: string): string {
  const architecture = run('dpkg', ['--print-architecture']);
  const fullVersion = `${version.replace('-', '~')}-${revision}`;
  const deb = join(outFolder, `${name}_${fullVersion}_${architecture}.deb`);
  const umask = process.umask(0o022);
  const scratch = fs.mkdtempSync(join(tmpdir(), `${name}-deb-`));
  try {
    const tree = new Tree(join(scratch, 'tree'));
    const programs = addProduct(tree);
    addDocuments(tree);
    addControl(tree, { Version: fullVersion, Architecture: architecture }, librariesOf(programs, scratch));
    fs.mkdirSync(outFolder, { recursive: true });
    run('dpkg-deb', ['--root-owner-group', '-Zxz', '--build', tree.root, deb]);
    return deb;
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
    process.umask(umask);
  }
}

/** Returns the compiled programs. */
function addProduct(tree: Tree): string[] {
  const programs = filesIn('native/build').filter((path) => /\/mmp-[a-z-]+$/.test(path));
  const bundles = filesIn('dist').filter((path) => path.endsWith('.cjs'));
  for (const path of [...programs, ...bundles, ...filesIn('ocf'), ...filesIn('bin')])
    tree.copy(path, `${HOME}/${path}`);
  // It marks the package's folder.
  tree.write(`${HOME}/package.json`, `${JSON.stringify({ name, version })}\n`);
  for (const agent of AGENTS) {
    tree.link(`usr/lib/ocf/resource.d/mmp/${agent.name}`, `../../../${name}/ocf/${agent.name}`);
  }
  tree.link(`usr/sbin/${FENCE_AGENT.name}`, `../lib/${name}/bin/${FENCE_AGENT.name}`);
  tree.copy('packaging/files/mmpctl', 'usr/bin/mmpctl');
  tree.copy('packaging/files/mmp@.service', 'lib/systemd/system/mmp@.service');
  tree.copy(UDEV_RULES, `lib/udev/rules.d/${basename(UDEV_RULES)}`);
  tree.copy('packaging/files/logrotate', CONFFILE);
  tree.write('usr/share/bash-completion/completions/mmpctl', bashCompletion(buildProgram()));
  tree.folder('etc/mmp');
  const installed = programs.map((path) => join(tree.root, HOME, path));
  run('strip', installed);
  return installed;
}

function addDocuments(tree: Tree): void {
  for (const [file, text] of Object.entries(manualPages(buildProgram(), AGENTS))) {
    tree.write(`usr/share/man/man${file.at(-1)}/${file}.gz`, gzipSync(text, { level: 9 }));
  }
  const readme = fs.existsSync(packageFile('README.md')) ? ['README.md'] : [];
  for (const path of [...readme, ...filesIn('docs'), ...filesIn('crm-examples')]) tree.copy(path, `${DOC}/${path}`);
  tree.copy('packaging/files/mmp.yaml', `${DOC}/examples/mmp.yaml`);
  tree.copy('dist/licenses.txt', `${DOC}/copyright`);
}

function addControl(tree: Tree, identity: Record<string, string>, libraries: string): void {
  const contents = [...tree.files].map((path) => ({ path, bytes: fs.readFileSync(join(tree.root, path)) }));
  const { DEBFULLNAME = `${name} maintainers`, DEBEMAIL = 'root@localhost' } = process.env;
  const fields = {
    Package: name,
    ...identity,
    Maintainer: `${DEBFULLNAME} <${DEBEMAIL}>`,
    'Installed-Size': contents.reduce((sum, { bytes }) => sum + Math.ceil(bytes.length / 1024), 0),
    Depends: `${libraries}, mount`,
    // Not a dependency: Debian 12 has only Node.js 18, so many nodes have theirs from outside dpkg.
    Recommends: 'nodejs (>= 20.5), kmod, dmsetup',
    Suggests: 'pacemaker, bash-completion, logrotate',
    Section: 'admin',
    Priority: 'optional',
    Description:
      `${description}\n Keeps two machines from writing to one shared disk, by heartbeats on the disk\n` +
      ' itself. It needs Node.js 20.5 or later, from any source.',
  };
  const lines = Object.entries(fields).map(([field, value]) => `${field}: ${value}\n`);
  const sums = contents.map(({ path, bytes }) => `${createHash('md5').update(bytes).digest('hex')}  ${path}\n`);
  tree.write('DEBIAN/control', lines.join(''));
  tree.write('DEBIAN/md5sums', sums.join(''));
  tree.write('DEBIAN/conffiles', `/${CONFFILE}\n`);
  for (const script of ['postinst', 'prerm', 'postrm']) tree.copy(`packaging/debian/${script}`, `DEBIAN/${script}`);
}

function librariesOf(programs: readonly string[], scratch: string): string {
  // dpkg-shlibdeps runs only beside a debian/control.
  new Tree(scratch).write('debian/control', '');
  return run('dpkg-shlibdeps', ['-O', ...programs], scratch).replace('shlibs:Depends=', '');
}

class Tree {
  readonly files = new Set<string>();

  constructor(readonly root: string) {}

  folder(path: string): void {
    fs.mkdirSync(join(this.root, path), { recursive: true });
  }

  write(path: string, content: string | Buffer, mode = 0o644): void {
    this.folder(dirname(path));
    fs.writeFileSync(join(this.root, path), content, { mode });
    this.files.add(path);
  }

  /** Of the modes in the checkout, only "executable" counts. */
  copy(source: string, path: string): void {
    const executable = fs.statSync(packageFile(source)).mode & 0o100;
    this.write(path, fs.readFileSync(packageFile(source)), executable ? 0o755 : 0o644);
  }

  link(path: string, target: string): void {
    this.folder(dirname(path));
    fs.symlinkSync(target, join(this.root, path));
  }
}

/** The regular files below a folder of the checkout. */
function filesIn(folder: string): string[] {
  if (!fs.existsSync(packageFile(folder))) return [];
  const paths = fs.readdirSync(packageFile(folder), { recursive: true, encoding: 'utf8' });
  return paths
    .map((path) => join(folder, path))
    .filter((path) => fs.lstatSync(packageFile(path)).isFile())
    .sort();
}

function run(program: string, args: readonly string[], cwd?: string): string {
  try {
    return execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? new Error(`${program} is missing. Install dpkg-dev.`) : error;
  }
}

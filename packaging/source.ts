// The source tarball, from which both packages are laid out. Beside the sources it holds all that takes Node.js or an
// npm registry to make, none of which depends on the architecture.
import * as fs from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { gzipSync } from 'node:zlib';
import { name, version } from '../package.json';
import { AGENTS } from '../src/agent/agents.ts';
import { buildProgram } from '../src/cli/program.ts';
import { packageFile } from '../src/linux/paths.ts';
import { bashCompletion } from './completion.ts';
import { manualPages } from './manual.ts';
import type { Release } from './release.ts';
import { fillIn } from './template.ts';
import { run } from './tools.ts';

const FOLDERS = ['bin', 'crm-examples', 'dist', 'docs', 'native', 'ocf', 'packaging', 'scripts', 'src'];
const FILES = ['README.md', 'package.json', 'package-lock.json', 'tsconfig.json'];
/** These fit only the machine that has built them. */
const LEFT_OUT = ['dist/nodejs', 'native/build'];

/** Returns the folder that the tarball unpacks to. */
export function unpackedSource(parent: string, release: Release): string {
  if (!fs.existsSync(packageFile('dist/mmpctl.cjs'))) throw new Error('it is not built. Run "npm run build".');
  const folder = join(parent, `${release.name}-${release.version}`);
  const filter = (path: string): boolean => !LEFT_OUT.includes(relative(packageFile('.'), path));
  for (const path of [...FOLDERS, ...FILES]) {
    fs.cpSync(packageFile(path), join(folder, path), { recursive: true, filter });
  }
  writeIn(folder, `${release.name}.spec`, spec(release));
  writeIn(folder, 'generated/package.json', `${JSON.stringify({ name, version })}\n`);
  writeIn(folder, 'generated/completion', bashCompletion(buildProgram()));
  for (const [file, text] of Object.entries(manualPages(buildProgram(), AGENTS))) {
    writeIn(folder, `generated/man/${file}.gz`, gzipSync(text, { level: 9 }));
  }
  return folder;
}

/** Returns the path of the tarball. */
export function buildTarball(scratch: string, outFolder: string, release: Release): string {
  const folder = basename(unpackedSource(scratch, release));
  const tarball = join(outFolder, `${folder}.tar.gz`);
  const neutral = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner', '--mode=go=rX'];
  run('tar', [...neutral, `--mtime=${release.date.toISOString()}`, '-czf', tarball, folder], scratch);
  return tarball;
}

export function writeIn(folder: string, path: string, content: string | Buffer, mode = 0o644): void {
  fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
  fs.writeFileSync(join(folder, path), content, { mode });
}

function spec(release: Release): string {
  const date = release.date.toUTCString().replace(/^(\w+), (\d+) (\w+) (\d+) .*/, '$1 $3 $2 $4');
  const licences = ['LicenseRef-Not-Stated', ...bundledLicences()].join(' AND ');
  return fillIn('rpm/spec.in', { ...release, date, licences }, (text) => text.replaceAll('%', '%%'));
}

/** From the headings that scripts/build.mjs writes: "yaml 2.9.1 (ISC)". */
function bundledLicences(): string[] {
  const names = fs.readFileSync(packageFile('dist/licenses.txt'), 'utf8').match(/(?<=^\S+ \d\S* \().+(?=\)$)/gm);
  return [...new Set(names)].sort();
}

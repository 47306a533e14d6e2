import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Option, program } from 'commander';
import { messageOf } from '../src/base/errors.ts';
import { packageFile } from '../src/linux/paths.ts';
import { buildDeb } from './deb.ts';
import { type Release, releaseOf } from './release.ts';
import { buildRpm } from './rpm.ts';
import { buildTarball } from './source.ts';
import { hasTool } from './tools.ts';

interface Format {
  readonly tool: string;
  readonly comesWith: string;
  /** Returns the paths of what it has made, the package first. */
  readonly build: (scratch: string, outFolder: string, release: Release) => string | string[];
}

const FORMATS = {
  deb: { tool: 'dpkg-shlibdeps', comesWith: 'dpkg-dev', build: buildDeb },
  rpm: { tool: 'rpmbuild', comesWith: 'rpm-build (on Debian, rpm)', build: buildRpm },
  source: { tool: 'tar', comesWith: 'tar', build: buildTarball },
} satisfies Record<string, Format>;

type FormatName = keyof typeof FORMATS;

const { out, revision, format } = program
  .name('npm run package --')
  .description(
    'Builds the .deb and the .rpm, or the one that this machine has the tools for. ' +
      'The path of the first goes to standard output, and all else to standard error.',
  )
  .option('--out <folder>', 'where to put them', packageFile('build'))
  .option('--revision <text>', "the packages' own number, which follows the version", '1')
  .addOption(new Option('--format <name>', 'build only this').choices(Object.keys(FORMATS)))
  .parse()
  .opts<{ out: string; revision: string; format?: FormatName }>();

process.umask(0o022);
try {
  const release = releaseOf(revision);
  const formats = buildable(format ? [format] : ['deb', 'rpm']);
  mkdirSync(out, { recursive: true });
  const [first, ...others] = formats.flatMap((name) => build(FORMATS[name], release));
  // Scripts take all of the output for one path.
  console.log(first);
  for (const path of others) console.error(`also built ${path}`);
} catch (error) {
  console.error(`cannot build the package: ${messageOf(error)}`);
  process.exitCode = 1;
}

function buildable(wanted: readonly FormatName[]): FormatName[] {
  const lacking = wanted.filter((name) => !hasTool(FORMATS[name].tool));
  const why = (name: FormatName): string => `${FORMATS[name].tool} is missing. Install ${FORMATS[name].comesWith}.`;
  if (lacking.length === wanted.length) throw new Error(lacking.map(why).join(' '));
  for (const name of lacking) console.error(`no .${name} is built: ${why(name)}`);
  return wanted.filter((name) => !lacking.includes(name));
}

function build(chosen: Format, release: Release): string | string[] {
  const scratch = mkdtempSync(join(tmpdir(), `${release.name}-package-`));
  try {
    return chosen.build(scratch, resolve(out), release);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

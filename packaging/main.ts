import { resolve } from 'node:path';
import { program } from 'commander';
import { messageOf } from '../src/base/errors.ts';
import { packageFile } from '../src/linux/paths.ts';
import { buildDeb } from './deb.ts';

const { out, revision } = program
  .name('npm run package --')
  .description('Builds the .deb, and prints its path.')
  .option('--out <folder>', 'where to put it', packageFile('build'))
  .option('--revision <text>', 'the Debian revision, which follows the version', '1')
  .parse()
  .opts<{ out: string; revision: string }>();

try {
  console.log(buildDeb(resolve(out), revision));
} catch (error) {
  console.error(`cannot build the package: ${messageOf(error)}`);
  process.exitCode = 1;
}

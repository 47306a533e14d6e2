import { cpSync, existsSync } from 'node:fs';
import { execa } from 'execa';
import { packageFile } from '../../src/linux/paths.ts';

/** A copy of what git would commit from this checkout. */
export async function copyCheckout(scope) {
  const folder = scope.path('checkout');
  const { stdout } = await execa('git', ['ls-files', '-z', '-co', '--exclude-standard'], { cwd: packageFile('.') });
  for (const path of stdout.split('\0').filter((path) => path && existsSync(packageFile(path)))) {
    cpSync(packageFile(path), `${folder}/${path}`, { verbatimSymlinks: true });
  }
  return folder;
}

/** From a checkout that is built. Returns the package's path. */
export async function buildPackage(format, scope, checkout = packageFile('.'), revision = '1') {
  const args = ['scripts/package.mjs', '--format', format, '--out', scope.folder, '--revision', revision];
  return (await execa(process.execPath, args, { cwd: checkout })).stdout;
}

export function buildDeb(scope, checkout?: string, revision?: string) {
  return buildPackage('deb', scope, checkout, revision);
}

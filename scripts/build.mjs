// Builds the helper, and bundles each src/entries/NAME.ts into dist/NAME.cjs.
// CommonJS bundles start faster than modules, and an installed copy needs no node_modules.
import { build } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

if (existsSync(`${root}native/Makefile`)) execFileSync('make', ['-s', '-C', `${root}native`], { stdio: 'inherit' });
await build({
  absWorkingDir: root,
  entryPoints: ['src/entries/*.ts'],
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  logLevel: 'warning',
});

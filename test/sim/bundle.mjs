// Bundles the simulator with the protocol as it is in src/, or with the text that `edit` makes of each file.
import { build } from 'esbuild';
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export async function bundleSimulator(edit = (_path, text) => text) {
  const load = ({ path }) => ({ contents: edit(relative(root, path), readFileSync(path, 'utf8')), loader: 'ts' });
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ['test/sim/batch.ts'],
    bundle: true,
    write: false,
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    logLevel: 'warning',
    plugins: [{ name: 'edit', setup: (esbuild) => esbuild.onLoad({ filter: /\.ts$/ }, load) }],
  });
  return outputFiles[0].text;
}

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

/** Each edit is a file of src/protocol, a text that it holds once, and what to put there instead. */
export async function bundleWith(edits) {
  const left = new Set(edits);
  const bundle = await bundleSimulator((path, text) => {
    for (const edit of edits) {
      const [file, before, after] = edit;
      if (path !== `src/protocol/${file}` || text.split(before).length !== 2) continue;
      text = text.replace(before, () => after);
      left.delete(edit);
    }
    return text;
  });
  for (const [file, before] of left) throw new Error(`it no longer applies: ${file} must hold exactly one "${before}"`);
  return bundle;
}

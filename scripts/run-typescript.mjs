// Runs a development program that is written in TypeScript, or imports some: Node 20 cannot do so by itself.
import { build } from 'esbuild';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Returns the path of the bundle. It lies two folders deep, as the test beds do, so their relative paths hold. */
export async function bundleTypeScript(entry) {
  const outfile = `${root}build/scripts/${entry.replaceAll('/', '-').replace(/\.ts$/, '.mjs')}`;
  await build({
    entryPoints: [root + entry],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    target: 'node20',
    format: 'esm',
    define: { __dirname: JSON.stringify(root) },
  });
  return outfile;
}

export async function runTypeScript(entry) {
  await import(pathToFileURL(await bundleTypeScript(entry)));
}

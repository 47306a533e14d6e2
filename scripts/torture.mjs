// Runs test/torture/main.ts, which Node 20 cannot load until it is bundled.
import { build } from 'esbuild';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
// Two folders deep, as the sources are, which find the package's files from their own place.
const outfile = `${root}build/torture/main-${process.pid}.mjs`;

await build({
  entryPoints: [`${root}test/torture/main.ts`],
  outfile,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  define: { __dirname: JSON.stringify(root) },
  logLevel: 'warning',
});
process.on('exit', () => rmSync(outfile, { force: true }));
await import(outfile);

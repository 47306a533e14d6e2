// Builds the helper, and bundles each src/entries/NAME.ts into dist/NAME.cjs.
// CommonJS bundles start faster than modules, and an installed copy needs no node_modules.
// Each bundle is one file, so an upgrade never mixes the code of two releases in one process.
// Where the start counts most, the bundle is dist/NAME.bundle.cjs, and dist/NAME.cjs loads it with V8's code cache.
import { build } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Large libraries that most runs never call. */
const DEFERRED = /^(execa|yaml|fast-xml-parser)$/;
/** V8 would look these up as it parses the bundle, whether they are used or not. */
const SUPPORTED = { 'regexp-unicode-property-escapes': false };
/** pino's own ways to write, which openLog replaces. Loading them would be most of the time that pino takes. */
const OMITTED = /^(thread-stream|sonic-boom)$/;
const CACHED = ['holder', 'pool-agent'];
const bundledFiles = new Set();

buildHelper();
const entry = (name) => `src/entries/${name}.ts`;
const others = readdirSync(`${root}src/entries`)
  .map((file) => file.replace(/\.ts$/, ''))
  .filter((name) => name !== 'loader' && !CACHED.includes(name));
const shared = {
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  plugins: [
    { name: 'defer', setup: deferLibraries },
    { name: 'omit', setup: omitLibraries },
  ],
};
const builds = await Promise.all([
  bundle({
    ...shared,
    entryPoints: CACHED.map((name) => ({ in: entry(name), out: `${name}.bundle` })),
    banner: { js: '(function (require, __dirname, keepCompiledCode) {' },
    // Each holder keeps the text in its memory. The names stay, for the stack of an error.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    footer: { js: '})' },
    // Code that comes from a cache has no loader of modules.
    supported: { ...SUPPORTED, 'dynamic-import': false },
  }),
  bundle({ ...shared, entryPoints: others.map(entry) }),
  bundle({ ...shared, entryPoints: CACHED.map((out) => ({ in: entry('loader'), out })) }),
]);
const outputFiles = builds.flat();
mkdirSync(`${root}dist`, { recursive: true });
// The agents run with a bare environment, in which this Node.js may not be found.
replace(`${root}dist/nodejs`, (draft) => symlinkSync(process.execPath, draft));
replace(`${root}dist/licenses.txt`, (draft) => writeFileSync(draft, licenses()));
// bin/mmpctl takes its bundle as the sign of a finished build, so that comes last.
const isLast = ({ path }) => Number(path.endsWith('/mmpctl.cjs'));
for (const { path, contents } of outputFiles.toSorted((a, b) => isLast(a) - isLast(b))) {
  replace(path, (draft) => writeFileSync(draft, contents));
}

function buildHelper() {
  try {
    execFileSync('make', ['-s', '-C', `${root}native`], { stdio: 'inherit' });
  } catch {
    console.error('Cannot build the helper. It needs make and a C compiler (Debian: apt install make gcc libc6-dev).');
    process.exit(1);
  }
}

async function bundle(options) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    bundle: true,
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    supported: SUPPORTED,
    logLevel: 'warning',
    metafile: true,
    write: false,
    ...options,
  });
  for (const path of Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs)))
    bundledFiles.add(path);
  return outputFiles;
}

/** V8 parses a whole bundle at every start, but skips quickly over a string. Such a one is compiled when imported. */
function deferLibraries(plugin) {
  plugin.onResolve({ filter: DEFERRED }, ({ path }) => ({ path, namespace: 'deferred', sideEffects: false }));
  plugin.onLoad({ filter: DEFERRED, namespace: 'deferred' }, async ({ path }) => {
    const [{ text }] = await bundle({ entryPoints: [path], minify: true });
    const args = [text, ['module', 'exports', 'require'], { filename: path }].map((each) => JSON.stringify(each));
    return { contents: `require('node:vm').compileFunction(${args})(module, exports, require);` };
  });
}

function omitLibraries(plugin) {
  plugin.onResolve({ filter: OMITTED }, ({ path }) => ({ path, namespace: 'omitted' }));
  plugin.onLoad({ filter: OMITTED, namespace: 'omitted' }, ({ path }) => ({
    contents: `module.exports = function () { throw new Error('${path} is not in this bundle'); };`,
  }));
}

/** A program that starts during a build never finds half a file. */
function replace(path, make) {
  const draft = `${path}.${process.pid}`;
  rmSync(draft, { force: true });
  make(draft);
  renameSync(draft, path);
}

/** The notices of the libraries whose code is in the bundles. */
function licenses() {
  const folders = new Set(
    [...bundledFiles].flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  const notice = (folder) => {
    const read = (name) => readFileSync(`${root}${folder}/${name}`, 'utf8').trim();
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = readdirSync(root + folder).filter((file) => /^licen[cs]e/i.test(file));
    return `${[`${name} ${version} (${license})`, ...texts.map(read)].join('\n\n')}\n`;
  };
  return [...folders]
    .sort()
    .map(notice)
    .join(`\n${'-'.repeat(78)}\n\n`);
}

// Preloaded into mmpctl. The tests start it some thousand times, and a quarter of each start goes
// into compiling the same bundle again. This keeps V8's compiled code, as NODE_COMPILE_CACHE does from Node.js 22 on.
/* eslint-disable @typescript-eslint/no-require-imports -- node --require takes only CommonJS */
const { existsSync, readFileSync, renameSync, statSync, writeFileSync } = require('node:fs');
const { createRequire, wrap } = require('node:module');
const { dirname } = require('node:path');
const { Script } = require('node:vm');

const folder = process.env.MMP_CACHE_DIR;

require.extensions['.cjs'] = (module, filename) => {
  const { ino, mtimeMs } = statSync(filename);
  // V8 keeps only the functions that have run, so each command has an entry of its own.
  const command = filename.endsWith('/mmpctl.cjs') ? /^[a-z]{0,20}/.exec(process.argv[2] ?? '')[0] : '';
  const entry = `${folder}/${ino}-${mtimeMs}-${command}`;
  const cachedData = existsSync(entry) ? readFileSync(entry) : undefined;
  const script = new Script(wrap(readFileSync(filename, 'utf8')), { filename, cachedData });
  if (!cachedData) process.on('exit', () => save(entry, script));
  script.runInThisContext()(module.exports, createRequire(filename), module, filename, dirname(filename));
};

function save(entry, script) {
  try {
    writeFileSync(`${entry}.${process.pid}`, script.createCachedData());
    renameSync(`${entry}.${process.pid}`, entry);
  } catch {
    // The program's exit status must not depend on the cache. The next one compiles again.
  }
}

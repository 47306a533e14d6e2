// V8's compiled code for a bundle, because compiling would be a third of a program's start. The first run after a boot
// leaves it in the run folder, with just the functions that it has called.
// V8 accepts a cache that was made from any text of the same length, and by any build of the same V8. So a cache
// begins with the identity of both files, and counts for nothing if either has changed. V8 would crash on a damaged
// one, so a checksum follows.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Script } from 'node:vm';
import { replaceFileSync, unlessGone } from './files.ts';
import { runDir } from './paths.ts';

const CHECKSUM_BYTES = 32;

export interface Compiled {
  /** What the bundle's text evaluates to. */
  readonly value: unknown;
  /** Saves what has been compiled so far, unless it came from the cache. Never throws. */
  readonly keep: () => void;
}

/** Without a cache that fits, it is compiled as any other program is. */
export function compileBundle(path: string, cacheName: string): Compiled {
  const { bytes, stats } = readWithStats(path);
  const header = Buffer.from(
    `${identityOf(stats)} ${unlessGone(() => identityOf(fs.statSync('/proc/self/exe')))} ${process.version}\n`,
  );
  // The tests' nodes are short-lived, so they share one.
  const folder = process.env.MMP_CACHE_DIR || `${runDir()}/.cache`;
  const cachedData = unlessGone(() => readCache(`${folder}/${cacheName}`, header));
  const script = new Script(bytes.toString(), { filename: path, cachedData });
  const isCached = script.cachedDataRejected === false;
  const save = (): void => {
    // It makes no run folder. One that is full or gone costs only time.
    if (!fs.existsSync(folder)) fs.mkdirSync(folder, { mode: 0o700 });
    const code = script.createCachedData();
    replaceFileSync(`${folder}/${cacheName}`, Buffer.concat([header, checksum(code), code]), 0o600);
  };
  return { value: script.runInThisContext(), keep: () => void (isCached || unlessGone(save)) };
}

function readCache(path: string, header: Buffer): Buffer | undefined {
  const { bytes, stats } = readWithStats(path);
  // It is code, so no other user may have had a hand in it.
  const isOwn = stats.uid === process.geteuid?.() && (stats.mode & 0o022) === 0;
  if (!isOwn || !header.equals(bytes.subarray(0, header.length))) return undefined;
  const code = bytes.subarray(header.length + CHECKSUM_BYTES);
  return checksum(code).equals(bytes.subarray(header.length, header.length + CHECKSUM_BYTES)) ? code : undefined;
}

function checksum(code: Buffer): Buffer {
  return createHash('sha256').update(code).digest();
}

function readWithStats(path: string): { bytes: Buffer; stats: fs.Stats } {
  const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  try {
    return { stats: fs.fstatSync(fd), bytes: fs.readFileSync(fd) };
  } finally {
    fs.closeSync(fd);
  }
}

function identityOf({ dev, ino, size, ctimeMs }: fs.Stats): string {
  return `${dev}:${ino}:${size}:${ctimeMs}`;
}

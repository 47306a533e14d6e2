// V8's compiled code for a bundle, because compiling would be a third of a program's start. The first run after a boot
// leaves it in the run folder, with just the functions that it has called.
// V8 accepts a cache that was made from any text of the same length, and by any build of the same V8. So a cache
// begins with the identity of both files, and counts for nothing if either has changed.
import fs from 'node:fs';
import { Script } from 'node:vm';
import { replaceFileSync, unlessGone } from './files.ts';
import { runDir } from './paths.ts';

export interface Compiled {
  /** What the bundle's text evaluates to. */
  readonly value: unknown;
  readonly isCached: boolean;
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
    replaceFileSync(`${folder}/${cacheName}`, Buffer.concat([header, script.createCachedData()]), 0o600);
  };
  return { value: script.runInThisContext(), isCached, keep: () => void (isCached || unlessGone(save)) };
}

function readCache(path: string, header: Buffer): Buffer | undefined {
  const { bytes, stats } = readWithStats(path);
  // It is code, so no other user may have had a hand in it.
  const isOwn = stats.uid === process.geteuid?.() && (stats.mode & 0o022) === 0;
  return isOwn && header.equals(bytes.subarray(0, header.length)) ? bytes.subarray(header.length) : undefined;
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

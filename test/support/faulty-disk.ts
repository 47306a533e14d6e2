// Disks that misbehave on command. Each is a file that takes O_DIRECT and can sit behind a loop device.
//   const disk = await faultyDisk(scope, image);      use disk.path in place of the image
//   await disk.hang();  await disk.ok();  await disk.failWrites();  await disk.delay(5);
// Disks are independent. To cut one node off, give each node a faultyDisk of its own on the same image.
// As on a real disk, a process that waits for a hung one cannot be killed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { compiled } from './build-cache.ts';
import { canOpen, hasTool } from './loop.ts';

export const canFault =
  canOpen('/dev/fuse') &&
  existsSync('/usr/include/fuse3/fuse_lowlevel.h') &&
  (process.getuid() === 0 || hasTool('fusermount3'));

const READS = 1;
const WRITES = 2 | 4; // Flushes count as writes.
const ALL = READS | WRITES;

const servers = new WeakMap();

export async function faultyDisk(scope, image) {
  if (!servers.has(scope)) servers.set(scope, startServer(scope));
  const { folder, ask } = servers.get(scope);
  const index = await ask(`add ${resolve(image)}`);
  const set = async (hang, fail, delayMs = 0) => void (await ask(`set ${index} ${hang} ${fail} ${delayMs}`));
  // Each mode replaces the one before, and also decides what becomes of the I/O that is waiting.
  const disk = {
    path: `${folder}/${index}`,
    image,
    ok: () => set(0, 0),
    hang: () => set(ALL, 0),
    hangWrites: () => set(WRITES, 0),
    hangWritesBetween: async (from, to) => void (await ask(`stall ${index} ${from} ${to}`)),
    failReads: () => set(0, READS),
    failWrites: () => set(0, WRITES),
    failAll: () => set(0, ALL),
    delay: (delayMs) => set(0, 0, delayMs),
    /** How many requests have reached the image. */
    reads: () => ask(`reads ${index}`),
    writes: () => ask(`writes ${index}`),
    /** How many 512-byte sectors have been written, rewrites included, between two byte offsets. */
    writtenSectors: (from = 0, to = Number.MAX_SAFE_INTEGER) => ask(`sectors ${index} ${from} ${to}`),
    /** How many requests are held by a hang or a delay. */
    waiting: () => ask(`waiting ${index}`),
  };
  scope.deferFirst(disk.ok);
  return disk;
}

function startServer(scope) {
  const folder = scope.path('faulty');
  mkdirSync(folder);
  const server = spawn(compiled('faulty-disk', ['-lfuse3']), [folder], { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(server, 'close');
  const gone = () => new Error('the faulty-disk server has ended');
  const askers = [];
  createInterface({ input: server.stdout }).on('line', (line) => askers.shift().resolve(Number(line)));
  const rejectAll = () => askers.splice(0).forEach((asker) => asker.reject(gone()));
  server.on('close', rejectAll);
  server.stdin.on('error', rejectAll);
  scope.defer(async () => {
    server.stdin.end();
    await closed;
  });

  async function ask(command) {
    if (!server.stdin.writable) throw gone();
    server.stdin.write(`${command}\n`);
    const answer = await new Promise((resolve, reject) => askers.push({ resolve, reject }));
    if (answer < 0) throw new Error(`faulty-disk refused: ${command}`);
    return answer;
  }
  return { folder, ask };
}

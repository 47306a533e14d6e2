// Both ends of the socket at which a holder that has been started in advance waits for its launcher.
import { closeSync, constants, mkdirSync, openSync, readlinkSync, rmSync, statSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { unlessGone } from '../linux/files.ts';
import { packageFile, runDir } from '../linux/paths.ts';
import { socketPath } from './ask.ts';

/** Set in the environment of a holder that is to wait. */
export const READY_VARIABLE = 'MMP_HOLDER_WAITS';

/** After this, starting another is likely to be faster. */
const GREETING_TIMEOUT_MS = 250;
const NAMESPACES = ['mnt', 'pid', 'time', 'uts', 'net', 'user'];

/** Undefined unless one waits, answers at once, and is the same as a holder that this process would start. */
export function connectToReadyHolder(pool: string): Promise<Socket | undefined> {
  const folderFd = unlessGone(() => openFolder(pool));
  if (folderFd === undefined) return Promise.resolve(undefined);
  return new Promise<Socket | undefined>((resolve) => {
    const socket = connect(socketPath(folderFd));
    const timer = setTimeout(() => socket.destroy(), GREETING_TIMEOUT_MS);
    socket.on('error', () => undefined).on('close', () => resolve(undefined));
    socket.once('data', (greeting) => {
      clearTimeout(timer);
      if (String(greeting) === ownGreeting()) resolve(socket);
      else socket.destroy();
    });
  }).finally(() => closeSync(folderFd));
}

/** Resolves with the first that connects. The socket is gone from then on, and when this process exits. */
export function awaitLauncher(pool: string): Promise<Socket> {
  const greeting = ownGreeting();
  mkdirSync(runDir(), { recursive: true, mode: 0o755 });
  mkdirSync(folderOf(pool), { recursive: true, mode: 0o700 });
  const folderFd = openFolder(pool);
  rmSync(socketPath(folderFd), { force: true });
  return new Promise((resolve, reject) => {
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      withdraw();
      socket.write(greeting);
      resolve(socket);
    });
    const withdraw = (): void => {
      process.off('exit', withdraw);
      // This removes the socket's name too.
      server.close();
      closeSync(folderFd);
    };
    process.on('exit', withdraw);
    server.on('error', reject).listen(socketPath(folderFd));
  });
}

/** For a holder that was killed while it waited. */
export function forgetReadyHolder(pool: string): void {
  unlessGone(() => rmSync(folderOf(pool), { recursive: true, force: true }));
}

/** Changes with an upgrade of the holder or of Node.js. */
export function holderBuild(): string {
  const files = [packageFile('dist/holder.bundle.cjs'), process.execPath].map((path) =>
    unlessGone(() => statSync(path)),
  );
  return files.map((file) => `${file?.dev}:${file?.ino}:${file?.ctimeMs}`).join(' ');
}

function ownGreeting(): string {
  const namespaces = NAMESPACES.map((kind) => unlessGone(() => readlinkSync(`/proc/self/ns/${kind}`)));
  return `${holderBuild()} ${process.geteuid?.()} ${namespaces.join(' ')}\n`;
}

function folderOf(pool: string): string {
  return `${runDir()}/.ready/${pool}`;
}

function openFolder(pool: string): number {
  return openSync(folderOf(pool), constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
}

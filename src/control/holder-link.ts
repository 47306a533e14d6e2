// Gets a holder process that has not been given a request yet: the one that the agent's launcher has started beside it,
// the one that the controller keeps ready, or a new one.
import { spawn } from 'node:child_process';
import { Socket } from 'node:net';
import { resolve as resolvePath } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { packageFile, runDir } from '../linux/paths.ts';
import { endOfChild } from '../linux/processes.ts';
import { connectToReadyHolder } from './ready-holder.ts';

export interface HolderLink {
  readonly input: Writable;
  readonly output: Readable;
  readonly errors?: Readable;
  /** Resolves when the process has ended, with how if that is known. Rejects if it could not be started. */
  readonly ended: Promise<string | undefined>;
  /** Lets this process end without it. */
  leave(): void;
}

/** As native/pair/main.c leaves them. */
const PAIRED_FDS = { input: 3, output: 4, errors: 5 };

/** One heap, and large buffers go straight back to the kernel. That saves each holder a megabyte. */
const SMALL_MALLOC = { MALLOC_ARENA_MAX: '1', MALLOC_MMAP_THRESHOLD_: '131072' };

let pairedPid = Number(process.env.MMP_PAIRED_HOLDER) || undefined;
/** Not so if `node` is a wrapper, or a link to a program that goes by its name, as under snap. */
const isPairedUsable = process.env.MMP_PAIRED_NODEJS === process.execPath;
delete process.env.MMP_PAIRED_HOLDER;
delete process.env.MMP_PAIRED_NODEJS;
// It is this process's child and is never waited for, so its pid cannot have gone to another.
if (pairedPid) process.on('exit', () => pairedPid && process.kill(pairedPid, 'SIGKILL'));

/** A ready holder has the limits and credentials that Pacemaker gives an agent, so only the cluster may take it. */
export async function newHolder(pool: string, mayTakeReady: boolean): Promise<HolderLink> {
  if (pairedPid && isPairedUsable) return takePaired(pairedPid);
  const ready = mayTakeReady ? await connectToReadyHolder(pool) : undefined;
  if (!ready) return spawnHolder(pool);
  return { input: ready, output: ready, ended: closeOf(ready), leave: () => void ready.destroy() };
}

export function spawnHolder(pool: string, env = daemonEnvironment()): HolderLink {
  // Pacemaker kills the agent's process group at a time-out, and waits for whoever holds the agent's output open.
  const holder = spawn(process.execPath, [packageFile('dist/holder.cjs'), pool], {
    detached: true,
    cwd: '/',
    env: { ...env, ...SMALL_MALLOC },
  });
  return {
    input: holder.stdin,
    output: holder.stdout,
    errors: holder.stderr,
    ended: new Promise((resolve, reject) => {
      holder.on('error', reject).on('close', (status, killer) => resolve(killer ?? `status ${status}`));
    }),
    leave(): void {
      for (const stream of holder.stdio ?? []) stream?.destroy();
      holder.unref();
    },
  };
}

export function daemonEnvironment(): NodeJS.ProcessEnv {
  const env = { ...process.env };
  // It opens no TLS connection, and loading certificates would slow its start.
  delete env.NODE_EXTRA_CA_CERTS;
  if (env.MMP_RUN_DIR) env.MMP_RUN_DIR = runDir();
  if (env.MMP_LOG_DIR) env.MMP_LOG_DIR = resolvePath(env.MMP_LOG_DIR);
  return env;
}

function takePaired(pid: number): HolderLink {
  pairedPid = undefined;
  const input = new Socket({ fd: PAIRED_FDS.input, readable: false });
  const output = new Socket({ fd: PAIRED_FDS.output, writable: false });
  const errors = new Socket({ fd: PAIRED_FDS.errors, writable: false });
  return {
    input,
    output,
    errors,
    ended: Promise.all([closeOf(output), closeOf(errors)]).then(() => endOfChild(pid)),
    leave: () => [input, output, errors].forEach((stream) => stream.destroy()),
  };
}

function closeOf(socket: Socket): Promise<undefined> {
  return new Promise((resolve) => socket.once('close', () => resolve(undefined)));
}

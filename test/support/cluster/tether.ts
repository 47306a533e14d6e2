// A process in namespaces of its own that lives as long as its input is open, and so never outlives the test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

export const BARE_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export type Tether = Awaited<ReturnType<typeof startTethered>>;

/** Runs `unshare`, and resolves once the process has printed a line: its `greeting`. */
export async function startTethered(args: string[], logPath: string) {
  const log = openSync(logPath, 'a');
  // Detached, so that Ctrl-C ends the test process alone and this one gets to clear up.
  const child = spawn('unshare', args, { detached: true, env: { PATH: BARE_PATH }, stdio: ['pipe', 'pipe', log] });
  closeSync(log);
  const exited = once(child, 'exit');
  const [greeting] = await Promise.race([once(createInterface(child.stdout), 'line'), exited]);
  if (typeof greeting !== 'string') throw new Error(`unshare ${args.join(' ')}: ${readFileSync(logPath, 'utf8')}`);
  return {
    pid: child.pid,
    greeting,
    isRunning: () => child.exitCode === null && child.signalCode === null,
    send: (line: string) => void child.stdin.write(`${line}\n`),
    async end() {
      child.stdin.destroy();
      await exited;
    },
  };
}
